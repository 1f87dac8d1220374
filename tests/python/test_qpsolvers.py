"""Pliant behind qpsolvers, pink and mink, and batches of their problems."""

import runpy

import mink
import mujoco
import numpy as np
import pink
import pinocchio
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from qpsolvers import ParamError, Problem, ProblemError, problems

import pliant
from helpers import ROOT, assert_close
from pliant import Status
from pliant.qpsolvers import stack, unstack

ONE = np.ones((1, 1))
# x ≤ 0 and x ≥ 4.
CONFLICT = dict(P=ONE, q=np.zeros(1), G=np.array([[1.0], [-1.0]]), h=np.array([0.0, -4.0]))


def solved(problem, **keywords):
    return qpsolvers.solve_problem(problem, "pliant", **keywords)


def random_problem(rng, n=5, m=1, p=6, bounded=True, kind=np.asarray):
    root, A, G = (rng.normal(size=(rows, n)) for rows in (n, m, p))
    G[np.abs(G) < 0.4] = 0
    inside = rng.uniform(-0.3, 0.3, n)
    return Problem(
        kind(root.T @ root + np.eye(n)),
        5 * rng.normal(size=n),
        *((kind(G), G @ inside + rng.uniform(0.1, 1, p)) if p else (None, None)),
        *((kind(A), A @ inside) if m else (None, None)),
        *((np.full(n, -0.5), np.full(n, 0.5)) if bounded else (None, None)),
    )


def assert_same_solution(found, expected, tolerance=1e-9):
    for name in ("x", "y", "z", "z_box"):
        assert_close(getattr(found, name), getattr(expected, name), tolerance)


def test_it_is_listed_once():
    runpy.run_path(pliant.qpsolvers.__file__)
    for names in (qpsolvers.available_solvers, qpsolvers.dense_solvers, qpsolvers.sparse_solvers):
        assert names.count("pliant") == 1


@pytest.mark.parametrize(
    "name", [*(f"qpsut0{k}" for k in range(1, 6)), "qptest", "qpgurdu", "qpgurabs", "qpgureq"]
)
def test_the_problems_that_qpsolvers_ships(name):
    problem, _ = getattr(problems, f"get_{name}")()
    solution = solved(problem)
    assert solution.found
    assert solution.is_optimal(1e-7)


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize(("m", "p", "bounded"), [(2, 6, True), (0, 4, False), (1, 0, True)])
def test_values_and_multipliers_are_those_of_daqp(rng, kind, m, p, bounded):
    problem = random_problem(rng, 5, m, p, bounded, kind)
    solution = solved(problem)
    expected = qpsolvers.solve_problem(Problem(*problem.unpack_as_dense()), "daqp")
    assert_same_solution(solution, expected)
    assert solution.obj == pytest.approx(solution.x @ (problem.P @ solution.x / 2 + problem.q))
    assert_array_equal(qpsolvers.solve_qp(*problem.unpack(), solver="pliant"), solution.x)


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_matrix])
def test_least_squares(rng, kind):
    R, s = rng.normal(size=(9, 4)), rng.normal(size=9)
    x = qpsolvers.solve_ls(kind(R), s, lb=np.zeros(4), solver="pliant")
    assert_close(x, qpsolvers.solve_ls(R, s, lb=np.zeros(4), solver="daqp"))
    assert (x == 0).any()
    again = dict(solver="pliant", initvals=x, sparse_conversion=False)
    assert_close(qpsolvers.solve_ls(kind(R), s, lb=np.zeros(4), **again), x)


def test_initvals_is_a_start(rng):
    problem = random_problem(rng, 12, 2, 20)
    cold = solved(problem)
    warm = solved(problem, initvals=cold)
    assert_same_solution(warm, cold)
    assert warm.extras["iterations"] < cold.extras["iterations"]
    assert_same_solution(solved(problem, initvals=cold.x), cold)
    from_x = pliant.solve(**stack([problem]), warm_start=(cold.x, None, None, None))
    assert solved(problem, initvals=cold.x).extras["iterations"] == from_x.iterations[0]
    assert from_x.iterations[0] != cold.extras["iterations"]


def test_a_conflict_is_found_only_on_request():
    assert qpsolvers.solve_qp(**CONFLICT, solver="pliant") is None
    solution = solved(Problem(**CONFLICT))
    assert (solution.found, solution.x, solution.extras["status"]) == (False, None, Status.RELAXED)
    assert_allclose(solution.extras["ineq_violation"], [2, 2])
    assert "conflict" in solution.extras["result"].explain()

    def closest(**keywords):
        return qpsolvers.solve_qp(**CONFLICT, solver="pliant", closest=True, **keywords)

    assert_allclose(closest(), 2)
    assert_allclose(closest(ineq_compliance=[1, 3]), 1)
    assert closest(ineq_compliance=0) is None


def test_other_problems_with_no_solution(rng):
    for problem, keywords, status in [
        (Problem(0 * ONE, np.ones(1)), {}, Status.UNBOUNDED),
        (Problem(ONE, np.ones(1), lb=np.ones(1), ub=np.zeros(1)), {}, Status.INVALID_INPUT),
        (Problem(ONE, np.ones(1), ONE, np.array([-np.inf])), {}, Status.INVALID_INPUT),
        (random_problem(rng, 12, 2, 20), {"max_iterations": 1}, Status.MAX_ITERATIONS),
    ]:
        solution = solved(problem, closest=True, **keywords)
        assert (solution.found, solution.extras["status"]) == (False, status)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (dict(P=-ONE), ProblemError, "NONCONVEX"),
        (dict(q=np.array([np.nan])), ProblemError, r"c\[0\] is nan"),
        (dict(h=np.zeros(3)), ProblemError, r"h has shape \(3,\)"),
        (dict(P=np.ones((3, 1, 1))), ProblemError, "batch axes"),
        (dict(max_iter=3), ParamError, "max_iter is not a keyword.*max_iterations"),
        (dict(eps_abs=-1), ParamError, "eps_abs is -1"),
        (dict(initvals=np.zeros(2)), ParamError, "initvals has 2 entries"),
    ],
)
def test_misuse_raises_the_errors_of_qpsolvers(change, error, words):
    with pytest.raises(error, match=words):
        qpsolvers.solve_qp(**CONFLICT | change, solver="pliant")


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_matrix])
def test_a_stack_answers_as_its_problems_do(rng, kind):
    sizes = [(0, 0, False), (2, 3, True), (0, 9, False), (1, 0, True)]
    batch = [random_problem(rng, 5, *each, kind) for each in sizes] + [random_problem(rng)]
    keywords = stack(iter(batch))
    assert isinstance(keywords["G"], pliant.SparseBatch) == (kind is sp.csc_matrix)
    for problem, solution in zip(batch, unstack(batch, pliant.solve(**keywords)), strict=True):
        assert solution.problem is problem
        assert solution.is_optimal(1e-8)
        assert_same_solution(solution, solved(problem))


def test_a_stack_keeps_each_verdict_and_the_precision():
    single = {name: array.astype(np.float32) for name, array in CONFLICT.items()}
    batch = [Problem(**single), Problem(single["P"], single["q"] + 1)]
    result = pliant.solve(**stack(batch))
    assert result.x.dtype == np.float32
    assert [each.found for each in unstack(batch, result)] == [False, True]
    assert_allclose([each.x for each in unstack(batch, result, closest=True)], [[2], [-1]], 1e-5)
    assert pliant.solve(**stack([batch[0], Problem(**CONFLICT)])).x.dtype == np.float64


def test_a_start_outlives_a_change_in_the_numbers_of_rows(rng):
    few = [random_problem(rng, 8, 1, 10) for _ in range(6)]
    more = [Problem(*each.unpack()) for each in few]
    more[2].G, more[2].h = np.r_[few[2].G, np.ones((1, 8))], np.r_[few[2].h, 100.0]
    for before, after in ((few, more), (more, few)):
        cold = pliant.solve(**stack(after))
        warm = pliant.solve(**stack(after, warm_start=pliant.solve(**stack(before))))
        assert_close(warm.x, cold.x)
        assert warm.iterations.sum() < cold.iterations.sum()


def test_what_cannot_be_stacked_is_named(rng):
    good = random_problem(rng)
    for other, error, words in [
        (random_problem(rng, n=4), ValueError, r"q of problem 1 has shape \(4,\); expected \(5,\)"),
        (Problem(good.P, good.q, good.G, good.h[:1]), ValueError, "h of problem 1 has shape"),
        (Problem(good.P, good.q, good.G), ValueError, "problem 1 has only one of G and h"),
        (Problem(good.P, 1j * good.q), TypeError, "q of problem 1 has dtype complex"),
        (None, TypeError, "problem 1 is a NoneType"),
    ]:
        with pytest.raises(error, match=words):
            stack([good, other])
    with pytest.raises(ValueError, match="empty"):
        stack([])
    result = pliant.solve(**stack([good]))
    with pytest.raises(ValueError, match=r"warm_start\.x has shape \(1, 5\)"):
        stack([good, good], warm_start=result)
    with pytest.raises(ValueError, match=r"expected \(2,\)"):
        unstack([good, good], result)


def test_pink():
    model = pinocchio.buildSampleModelManipulator()
    arm = pink.Configuration(model, model.createData(), np.full(model.nq, 0.4))
    task = pink.FrameTask("effector_body", 1.0, 1.0)
    task.set_target(pinocchio.SE3(np.eye(3), np.array([1.0, -1.0, 0.5])))
    found, expected = (
        pink.solve_ik(arm, [task], 0.01, solver, damping=1e-6) for solver in ("pliant", "daqp")
    )
    assert_close(found, expected)
    assert np.abs(found).max() == pytest.approx(model.velocityLimit[0])


def test_mink():
    link = '<body pos="0 0 0.3"><joint axis="0 1 0" range="-30 30"/><geom size="0.05"/>'
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><worldbody>{link * 3}<site name="tip" pos="0 0 0.3"/>{"</body>" * 3}'
        "</worldbody></mujoco>"
    )
    arm, task = mink.Configuration(model), mink.FrameTask("tip", "site", 1.0, 0.0)
    task.set_target(mink.SE3.from_translation(np.array([0.9, 0.0, 0.4])))
    found, expected = (
        mink.solve_ik(arm, [task], 0.01, solver, damping=1e-4) for solver in ("pliant", "daqp")
    )
    assert_close(found, expected)
    result = pliant.solve(**stack([mink.build_ik(arm, [task], 0.01, damping=1e-4)]))
    assert_close(result.x[0] / 0.01, expected)
    assert result.z.max() > 0


def test_the_fleet_of_arms_rises_above_the_table():
    example = runpy.run_path(str(ROOT / "examples" / "pink_fleet.py"))
    log = example["simulate"](count=6, steps=60)
    assert (log.status[:, ::2] == Status.SOLVED).all()
    assert (log.status[0] == Status.RELAXED).any()
    assert (log.status <= Status.RELAXED).all()
    assert (log.status[-1] == Status.SOLVED).all()
    assert log.speed.max() == pytest.approx(example["TOP_SPEED"], abs=1e-8)
    assert log.height[-1].min() > example["TABLE"]
    assert log.distance[-1].max() < 0.02
    cold = example["simulate"](count=6, steps=10, warm=False)
    assert log.iterations[:10].sum() < cold.iterations.sum()
