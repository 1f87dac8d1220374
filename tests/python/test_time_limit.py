"""Whenever the time runs out, the point is inside its bounds and its residuals are true."""

import numpy as np
import pytest

import pliant
import workloads
from helpers import as_sparse, assert_close, assert_same_bits, full_batch
from problems import pick

BATCHES = {
    "direct": lambda rng: full_batch(rng, 30, 20, 4, 40),
    "one large problem": lambda rng: full_batch(rng, 1, 120, 10, 300),
    "on the path": lambda rng: full_batch(rng, 30, 20, 4, 40) | dict(Q=np.zeros((30, 20, 20))),
    "in conflict": lambda rng: full_batch(rng, 30, 20, 4, 40, 3) | dict(Q=np.zeros((30, 20, 20))),
}


def assert_true_report(batch, result):
    def times(name, vector, axes="bij,bj->bi"):
        return np.einsum(axes, batch[name], vector)

    assert np.all((batch["lb"] <= result.x) & (result.x <= batch["ub"]))
    values = times("G", result.x)
    violations = np.hstack(
        [times("A", result.x) - batch["b"], values - values.clip(batch["l"], batch["h"])]
    )
    assert_close(np.hstack([result.eq_violation, result.ineq_violation]), violations)
    forces = times("A", result.y, "bij,bi->bj") + times("G", result.z, "bij,bi->bj") + result.z_box
    dual = np.abs(times("Q", result.x) + batch["c"] + forces).max(axis=1)
    assert_close(result.dual_residual, dual, 1e-7)
    late = result.status == pliant.Status.MAX_ITERATIONS
    assert_close(result.primal_residual[late], np.abs(violations).max(axis=1)[late])


@pytest.mark.parametrize("name", BATCHES)
def test_any_limit_gives_the_answer_or_an_honest_point(rng, name):
    batch = BATCHES[name](rng)
    whole = pliant.solve(**batch)
    for limit in np.geomspace(1e-5, 1e-2, 13):
        result = pliant.solve(**batch, time_limit=limit, threads=1)
        done = result.status != pliant.Status.MAX_ITERATIONS
        assert result.status[done].tolist() == whole.status[done].tolist()
        assert_close(result.objective[done], whole.objective[done], 1e-7)
        assert_true_report(batch, result)


@pytest.mark.parametrize("form", [dict, as_sparse])
@pytest.mark.parametrize("name", BATCHES)
def test_with_no_time_the_start_is_returned(rng, name, form):
    batch = BATCHES[name](rng)
    start = pliant.solve(
        **workloads.nudge(rng, batch, 1e-3) | {"lb": batch["lb"], "ub": batch["ub"]}
    )
    result = pliant.solve(**form(batch), warm_start=start, time_limit=1e-12)
    assert (result.status == pliant.Status.MAX_ITERATIONS).all()
    assert (result.iterations == 0).all()
    assert_close(result.x, start.x, 0)
    assert_true_report(batch, result)


def test_a_problem_that_waits_between_passes_keeps_its_start(rng):
    batch = BATCHES["on the path"](rng)
    start = rng.uniform(-4, 4, (30, 20))
    for limit in np.geomspace(1e-5, 3e-3, 20):
        result = pliant.solve(**batch, warm_start=(start, None, None, None), time_limit=limit)
        untouched = result.iterations == 0
        assert_close(result.x[untouched], start[untouched], 0)
        assert_true_report(batch, result)


def test_a_start_that_cannot_be_judged_gives_way_to_the_bounds():
    start = (np.full(2, 1e200), None, None, None)
    result = pliant.solve(np.eye(2), np.ones(2), lb=1.0, warm_start=start, time_limit=1e-12)
    assert result.status == pliant.Status.MAX_ITERATIONS
    assert result.x.tolist() == [1, 1]
    assert result.dual_residual == 2


def test_bad_input_is_still_named(rng):
    problem = pick(full_batch(rng), 0)
    problem["G"][0, 0] = np.nan
    assert pliant.solve(**problem, time_limit=1e-12).status == pliant.Status.INVALID_INPUT


@pytest.mark.parametrize("limit", [1e3, 1e300, np.inf])
def test_a_limit_that_is_not_reached_changes_nothing(rng, limit):
    batch = full_batch(rng, 30, 8, 2, 14, conflicts=1)
    assert_same_bits(pliant.solve(**batch, time_limit=limit), pliant.solve(**batch))
