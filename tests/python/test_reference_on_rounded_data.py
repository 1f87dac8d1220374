"""Rounding is not data: the reference answers the simpler problem that lies within rounding."""

from functools import partial

import numpy as np
import pytest

import pliant
import workloads
from helpers import assert_close
from pliant import Status

solve = partial(pliant.solve, backend="reference")


def in_float32(batch):
    return {name: np.asarray(value, np.float32) for name, value in batch.items()}


def test_rows_that_oppose_each_other_to_rounding_conflict(rng):
    """The second normal went through a change of frame, which blurs its small entries most."""
    normal = rng.normal(size=(200, 1, 3)) * [0, 1e-2, 1e-4] + [1, 0, 0]
    batch = dict(Q=np.eye(3), c=rng.normal(size=(200, 3)), G=normal * [[1], [-1]], h=[-0.2, -0.1])
    blur = rng.uniform(-1e-7, 1e-7, (200, 2, 3)) * [[0], [1]]
    rounded = solve(**in_float32(batch | dict(G=batch["G"] + blur)))
    assert (rounded.status == Status.RELAXED).all()
    assert_close(rounded.x, pliant.solve(**batch).x, 1e-4)


def test_rounding_that_other_rows_magnify_is_still_rounding(rng):
    """Three rows of rank two conflict. Two are nearly parallel, and the third is met last."""
    first, across = rng.normal(size=(2, 100, 5))
    G = np.stack([first, first + 1e-5 * across, across], axis=1)
    batch = dict(Q=np.eye(5), c=np.zeros(5), G=G, l=[1, 1 + 1e-5, -0.5], h=[1, 1 + 1e-5, 0.5])
    result = solve(**batch, eps_abs=1e-12, eps_rel=1e-12)
    assert np.abs(result.x).max() < 10
    assert_close(np.abs(result.ineq_violation[:, :2]) * 1e6, np.full((100, 2), 2.5), 1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_least_squares_stays_near_zero_along_its_null_space(rng, dtype):
    J, target = rng.normal(size=(100, 2, 6)).astype(dtype), rng.normal(size=(100, 2)).astype(dtype)
    result = solve(J.swapaxes(1, 2) @ J, -workloads.times(J.swapaxes(1, 2), target))
    assert (result.status == Status.SOLVED).all()
    assert_close(workloads.times(J, result.x), target, 1e3 * np.finfo(dtype).eps)
    shortest = np.linalg.norm(workloads.times(np.linalg.pinv(J), target), axis=1)
    assert (np.linalg.norm(result.x, axis=1) < 10 * shortest).all()


@pytest.mark.parametrize("bounds", [{}, {"lb": -2.0, "ub": 2.0}], ids=str)
@pytest.mark.parametrize(
    ("compliance", "status"), [(1.0, Status.RELAXED), (0.0, Status.INFEASIBLE)]
)
def test_rows_of_noise_are_constants(rng, bounds, compliance, status):
    clean = dict(Q=np.eye(3), c=rng.normal(size=(50, 3)), G=rng.normal(size=(50, 5, 3))) | bounds
    clean |= dict(h=np.array([-0.5, -1, 0.3, 0.4, 0.5]), ineq_compliance=compliance)
    noisy = clean | dict(G=clean["G"] * np.array([1e-16, 1e-17, 1, 1, 1])[:, None])
    clean["G"][:, :2] = 0
    result = solve(**noisy)
    assert (result.status == status).all()
    assert_close(result.x, pliant.solve(**clean).x)


@pytest.mark.parametrize(
    ("row", "limit", "c"), [(1e-20, 1e-20, -0.5), (1e-16, 1, 0), (1, 1, 1e-20)], ids=str
)
def test_small_is_not_noise(row, limit, c):
    result = solve([[1]], [c], G=[[row]], l=[limit])
    assert result.status == Status.SOLVED
    assert result.x[0] == pytest.approx(limit / row, rel=1e-14)


def test_rounding_the_answer_to_float32_does_not_cost_its_status(rng):
    """Springs are stretched far, but x cannot move: Ax is zero, and b and gamma·y cancel."""
    b = rng.uniform(100, 900, (50, 2))
    batch = dict(Q=np.eye(2), c=np.zeros(2), A=np.eye(2), b=b, lb=0, ub=0, gamma=0.01)
    result = solve(**in_float32(batch))
    assert (result.status == Status.SOLVED).all()
    assert_close(result.y, -100 * b, 1e-6)


def test_products_that_cancel_are_allowed_their_rounding(rng):
    """minimise ½ (40000 Σx)² + ½ ‖x − t‖², whose gradient is a small sum of products near 1e9."""
    t = rng.normal(size=(50, 4))
    result = solve(16e8 + np.eye(4), -t)
    assert (result.status == Status.SOLVED).all()
    assert_close(result.x, t - t.sum(axis=1, keepdims=True) / (4 + 1 / 16e8))


@pytest.mark.parametrize("gamma", [1e-9, 1e-11])
def test_stiff_springs_in_conflict_are_near_their_limit(rng, gamma):
    """Multipliers of size 1/gamma cancel in Gᵀz."""
    batch = workloads.random_lp(rng, 30, 12, 24, conflicts=3)
    result = solve(**batch, gamma=gamma)
    assert (result.status == Status.SOLVED).all()
    assert_close(result.x, solve(**batch).x, 1e4 * gamma)
