"""The reference backend itself: it must be an oracle for banded problems too."""

import numpy as np
import pytest
import scipy.sparse as sp

import certify
import pliant
import workloads
from helpers import assert_close
from pliant import Status
from problems import pick


def cart(speeds, horizon, dt=0.1):
    """A unit mass between two walls. A stage is (force, next position, next speed)."""
    stages = sp.eye(horizon)
    now, before = [[dt**2 / 2, -1, 0], [dt, 0, -1]], [[0, 1, dt], [0, 0, 1]]
    b = np.zeros((len(speeds), 2 * horizon))
    b[:, :2] = -np.outer(speeds, [dt, 1])
    limit = np.tile([1, np.inf, np.inf], horizon)
    return dict(
        Q=sp.diags(np.tile([0.01, 1, 0.1], horizon), format="csr"),
        c=np.zeros(3 * horizon),
        A=(sp.kron(stages, now) + sp.kron(sp.eye(horizon, k=-1), before)).tocsr(),
        b=b,
        G=sp.kron(stages, [[0, 1.0, 0]], "csr"),
        l=-1.0,
        h=1.0,
        lb=-limit,
        ub=limit,
        eq_compliance=0.0,
    )


def solve_both(batch):
    return tuple(pliant.solve(**batch, backend=each) for each in ("cpu", "reference"))


@pytest.mark.parametrize(
    ("horizon", "walls", "too_fast"),
    [
        (100, {}, Status.RELAXED),
        (40, {"ineq_compliance": 0.0}, Status.INFEASIBLE),
        (40, {"gamma": 1e-3}, Status.SOLVED),
        (40, {"ineq_cap": 5.0}, Status.SOLVED),
    ],
    ids=str,
)
def test_a_cart_that_can_stop_and_one_that_cannot(horizon, walls, too_fast):
    result, reference = solve_both(cart([1.3, 2.0], horizon) | walls)
    assert result.status.tolist() == reference.status.tolist() == [Status.SOLVED, too_fast]
    assert_close(result.x, reference.x, 1e-10)
    assert_close(result.ineq_violation, reference.ineq_violation, 1e-10)
    assert_close(result.y[0], reference.y[0], 1e-10)
    assert_close(reference.x[1, :45:3], -np.ones(15), 1e-15)  # It brakes as hard as it may.


def test_a_chain_of_masses(rng):
    result, reference = solve_both(workloads.chain_mpc(rng, 2, 12))
    assert (reference.status == Status.SOLVED).all()
    for name in ("x", "y", "z_box"):
        assert_close(getattr(result, name), getattr(reference, name), 1e-10)


def test_a_chain_whose_dynamics_give_way(rng):
    """The violations die away along the chain, so the tolerance leaves its last forces open."""
    batch = workloads.chain_mpc(rng, 3, 12)
    batch["b"] *= 20
    result, reference = solve_both(batch)
    assert (reference.status == Status.RELAXED).all()
    assert_close(result.eq_violation, reference.eq_violation, 1e-7)
    for i in range(3):
        errors = certify.errors(pick(batch, i), reference, i, relaxed=True)
        assert max(errors.primal, errors.sign, errors.closest) < 1e-12
        assert errors.dual < 1e-14 * np.abs(reference.y[i]).max()


@pytest.mark.parametrize(("n", "p"), [(4, 400), (30, 350)])
def test_many_rows_in_conflict(rng, n, p):
    """The first is factorised at every step, and the second is updated."""
    result, reference = solve_both(workloads.random_qp(rng, 2, n, 0, p, conflicts=20))
    assert (reference.status == Status.RELAXED).all()
    assert_close(result.x, reference.x, 1e-10)
