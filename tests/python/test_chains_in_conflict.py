"""A controller whose state starts far outside its limits. The multipliers of such a conflict fall
geometrically along the horizon, which makes the shifted problem very ill-conditioned."""

import numpy as np
import pytest
import scipy.sparse as sp

import certify
import pliant
import workloads
from helpers import assert_close, assert_same_bits, picked
from pliant import Status
from problems import pick

COUNT = 8
pytestmark = pytest.mark.parametrize("horizon", [10, 50])


@pytest.fixture
def kicked(rng, horizon):
    batch = workloads.chain_mpc(rng, COUNT, horizon)
    return batch | {"b": 20 * batch["b"]}


def assert_relaxed(batch):
    result = pliant.solve(**batch)
    assert (result.status == Status.RELAXED).all()
    for i in range(COUNT):
        errors = certify.errors(pick(batch, i), result, i, relaxed=True)
        forces = np.abs(result.y[i]).max()
        assert max(errors.primal, errors.sign, errors.closest) < 1e-7
        assert errors.dual < 1e-8 + 1e-13 * forces
    return result


def test_the_dynamics_give_way(kicked):
    assert_relaxed(kicked)


def test_the_state_limits_give_way(kicked):
    is_state = kicked["ub"] > 1
    limit, input_limit = kicked["ub"][is_state], np.where(is_state, np.inf, kicked["ub"])
    rows = sp.eye(len(is_state), format="csr")[is_state]
    limits = dict(G=rows, l=-limit, h=limit, lb=-input_limit, ub=input_limit)
    assert_relaxed(kicked | limits | {"eq_compliance": 0.0})


def test_hard_dynamics_are_violated_as_little_as_elastic_ones(kicked):
    hard, elastic = pliant.solve(**kicked, eq_compliance=0.0), assert_relaxed(kicked)
    assert (hard.status == Status.INFEASIBLE).all()
    assert_close(hard.eq_violation, elastic.eq_violation, 1e-6)


def test_an_unstable_system_falls_out_of_its_limits(rng, horizon):
    """With the states eliminated, the rows grow by four orders of magnitude along the horizon."""
    step, push = np.array([[1, 0.1], [0.5, 1]]), np.array([0.005, 0.1])
    powers = np.array([np.linalg.matrix_power(step, k) for k in range(horizon + 1)])
    G = sum(np.kron(np.eye(horizon, k=-k), (powers[k] @ push)[:, None]) for k in range(horizon))
    free = (2 + rng.random((COUNT, 2))) @ np.vstack(powers[1:]).T
    Q = G.T @ G + 0.01 * np.eye(horizon)
    result = pliant.solve(Q, free @ G, G=G, l=-1 - free, h=1 - free, lb=-3.0, ub=3.0)
    assert (result.status == Status.RELAXED).all()
    assert (result.x[:, :-1] == -3).all()  # It pushes back as hard as it may.


@pytest.mark.parametrize("compliance", [0.0, 1.0])
def test_the_neighbours_change_no_bit(rng, kicked, compliance):
    batch = kicked | {"b": kicked["b"] * np.geomspace(0.01, 1, COUNT)[:, None]}
    order = rng.permutation(COUNT)
    result = pliant.solve(**batch, eq_compliance=compliance)
    shuffled = pliant.solve(**pick(batch, order), eq_compliance=compliance)
    assert len(set(result.status.tolist())) == 2
    assert_same_bits(shuffled, picked(result, order))
