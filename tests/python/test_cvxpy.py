"""Pliant behind CVXPY, held to what CVXPY's own solvers answer."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers import assert_close
from pliant import Status
from pliant.cvxpy import Pliant

TIGHT = dict(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)


def portfolio(rng):
    x, root = cp.Variable(8), rng.normal(size=(8, 8))
    gain = rng.normal(size=8) @ x - cp.quad_form(x, root.T @ root / 20) + 3
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1, x >= 0, x <= 0.4])


def lasso(rng):
    x = cp.Variable(6, bounds=[-0.2, 0.3])
    misfit = cp.sum_squares(rng.normal(size=(15, 6)) @ x - rng.normal(size=15))
    return cp.Problem(cp.Minimize(misfit + 2 * cp.norm1(x)))


def transport(rng):
    plan = cp.Variable((3, 4), nonneg=True)
    limits = [cp.sum(plan, axis=0) == rng.uniform(1, 2, 4), cp.sum(plan, axis=1) <= [2, 2.5, 5]]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.uniform(1, 9, (3, 4)), plan))), limits)


def control(rng):
    x, u = cp.Variable((2, 11)), cp.Variable((1, 10))
    step = np.array([[1, 0.2], [0, 1]]) @ x[:, :-1] + np.array([[0.0], [0.2]]) @ u
    limits = [x[:, 0] == rng.uniform(1, 2, 2), x[:, 1:] == step, cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum(cp.huber(u))), limits)


def unconstrained(rng):
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + rng.normal(size=3) @ x))


def answer_of(problem, **keywords):
    value = problem.solve(**keywords)
    assert problem.status == cp.OPTIMAL
    assert problem.solution.opt_val == pytest.approx(value)
    duals = [each.dual_value for each in problem.constraints]
    return [value, *(each.value for each in problem.variables()), *duals]


@pytest.mark.parametrize("make", [portfolio, lasso, transport, control, unconstrained])
def test_values_and_duals_are_those_of_clarabel(rng, make):
    problem = make(rng)
    expected = answer_of(problem, **TIGHT)
    for found, other in zip(answer_of(problem, solver=Pliant()), expected, strict=True):
        assert_close(found, other, 1e-6)


def test_statistics(rng):
    problem = portfolio(rng)
    problem.solve(solver=Pliant())
    statistics = problem.solver_stats
    assert statistics.solver_name == "PLIANT"
    assert statistics.num_iters == statistics.extra_stats.iterations > 0
    assert statistics.extra_stats.status == Status.SOLVED
    assert isinstance(statistics.solve_time, float)


def test_a_new_instance_keeps_the_warm_start(rng):
    x, target = cp.Variable(20), cp.Parameter(20, value=rng.normal(size=20))
    rows = [rng.normal(size=(30, 20)) @ x <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), rows)
    problem.solve(solver=Pliant())
    target.value = target.value + 1e-4
    warm, warm_count = answer_of(problem, solver=Pliant()), problem.solver_stats.num_iters
    cold = answer_of(problem, solver=Pliant(), warm_start=False)
    assert warm_count < problem.solver_stats.num_iters
    for found, expected in zip(warm, cold, strict=True):
        assert_close(found, expected)


def test_a_conflict_is_infeasible_with_a_certificate_or_else_the_closest():
    x = cp.Variable(2)
    rows = [cp.sum(x) == 4, x <= 0.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rows)
    assert problem.solve(solver=Pliant()) == np.inf
    assert (problem.status, x.value) == (cp.INFEASIBLE, None)
    y, z = (each.dual_value for each in rows)
    assert_allclose(y + z, 0, atol=1e-9)
    assert (z >= 0).all()
    assert 4 * y + 0.5 * z.sum() < 0

    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Pliant(), closest=True)
    assert problem.status == cp.OPTIMAL_INACCURATE
    assert_allclose(x.value, 1.5)


def test_the_statuses_without_a_solution():
    x, y, low = cp.Variable(), cp.Variable(), cp.Parameter(value=2.0)
    bounded = cp.Variable(bounds=[low, 1])
    for objective, rows, status, value in [
        (cp.Minimize(x), [x <= 1], cp.UNBOUNDED, -np.inf),
        (cp.Maximize(x), [x >= y, y >= 0], cp.UNBOUNDED, np.inf),
        (cp.Minimize(x), [y <= 0, y >= 1], cp.INFEASIBLE, np.inf),  # x could fall, were there a y.
        (cp.Minimize(x**2), [x <= -np.inf], cp.INFEASIBLE, np.inf),
        (cp.Minimize(bounded), [], cp.INFEASIBLE, np.inf),
    ]:
        problem = cp.Problem(objective, rows)
        assert (problem.solve(solver=Pliant()), problem.status) == (value, status)


def test_settings_hold_for_one_call(rng, capfd):
    problem = control(rng)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Pliant(), max_iterations=1, solver_verbose=True)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    assert "entered" in capfd.readouterr().out
    problem.solve(solver=Pliant())
    assert (problem.status, capfd.readouterr().out) == (cp.OPTIMAL, "")


def test_misuse_is_named():
    x = cp.Variable(2)
    with pytest.raises(TypeError, match="gamma is not a setting"):
        cp.Problem(cp.Minimize(cp.sum_squares(x))).solve(solver=Pliant(), gamma=1.0)
    concave = cp.quad_form(x, -np.eye(2), assume_PSD=True)
    for objective, words in [
        (concave, "NONCONVEX"),
        (cp.norm2(x), "cannot solve"),
        (cp.sum(cp.Variable(2, boolean=True)), "mixed-integer"),
    ]:
        with pytest.raises(cp.SolverError, match=words):
            cp.Problem(cp.Minimize(objective)).solve(solver=Pliant())
