"""A few wrong rows are mended without a factorisation, from the free minimum or a warm start."""

import numpy as np
import pytest

import pliant
from helpers import assert_close, assert_same_bits, picked
from problems import pick

COUNT, N = 101, 12


def controller(rng):
    """The batch shares Q and G, and a row depends only on the inputs before it."""
    G = np.tril(rng.normal(size=(N, N)))
    Q = G.T @ G / N + np.eye(N)
    return dict(Q=Q, c=rng.normal(size=(COUNT, N)), G=G, h=rng.uniform(0, 2, (COUNT, N)))


MENDABLE = {
    "one side": lambda rng: {},
    "two sides": lambda rng: dict(l=-rng.uniform(0, 2, (COUNT, N))),
    "bounds": lambda rng: dict(lb=-rng.uniform(0.2, 2, (COUNT, N)), ub=np.ones(N)),
    "caps": lambda rng: dict(ineq_cap=rng.choice([0, 0.05, 0.3, np.inf], (COUNT, N))),
    "soft": lambda rng: dict(gamma=0.3, ineq_compliance=rng.choice([0, 1, 4], (COUNT, N))),
}
AWKWARD = {
    "conflicts": lambda rng: dict(l=np.full(N, -0.1), lb=np.full(N, 0.2)),
    "fixed variables": lambda rng: dict(lb=np.r_[0, 0, [-1] * 10], ub=np.r_[0, 0, [1] * 10]),
    "ties": lambda rng: dict(G=np.tri(N // 2, N).repeat(2, axis=0), h=np.zeros(N), ub=np.zeros(N)),
    "hardly any curvature": lambda rng: dict(Q=1e-6 * np.eye(N), lb=-np.ones(N), ub=np.ones(N)),
}
KINDS = MENDABLE | AWKWARD


def capped(batch):
    """A cap that is never reached keeps a batch from the direct pass."""
    return {"ineq_cap": 1e6} | batch


def assert_right(batch, result):
    reference = pliant.solve(**batch, backend="reference")
    assert (reference.status <= pliant.Status.RELAXED).all()
    assert result.status.tolist() == reference.status.tolist()
    assert_close(result.x, reference.x, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_from_the_free_minimum(rng, kind):
    batch = controller(rng) | KINDS[kind](rng)
    result = pliant.solve(**batch)
    assert_right(batch, result)
    if kind in MENDABLE:
        result = pliant.solve(**capped(batch))
        assert_right(batch, result)
        assert (result.z != 0).any(axis=1).mean() > 0.5
        assert (result.iterations == 1).mean() > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_from_a_warm_start(rng, kind):
    before = controller(rng) | KINDS[kind](rng)
    after = before | {"c": before["c"] + 0.05 * rng.normal(size=(COUNT, N))}
    start = pliant.solve(**before)
    result = pliant.solve(**after, warm_start=start)
    assert_right(after, result)
    if kind in MENDABLE:
        result = pliant.solve(**capped(after), warm_start=start)
        assert_right(after, result)
        changed = (np.sign(result.z) != np.sign(start.z)).any(axis=1)
        assert changed.sum() > 5
        assert np.median(result.iterations[changed]) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_neighbours_change_no_bit(rng, kind):
    batch = controller(rng) | KINDS[kind](rng)
    batch["c"][::7] *= np.array([1e9, 1e-9, np.nan])[np.arange(15) % 3, None]
    order = rng.permutation(COUNT)
    result, shuffled = pliant.solve(**batch), pliant.solve(**pick(batch, order))
    assert_same_bits(shuffled, picked(result, order))
