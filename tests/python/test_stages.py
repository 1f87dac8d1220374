"""What a batch costs: where its problems end, and how many factorisations a conflict takes."""

import numpy as np
import pytest

import pliant
import workloads
from helpers import assert_close, solve_with_tally

CHAINS = {
    "braking": (workloads.braking, {}, 25),
    "hard braking": (workloads.braking, {"ineq_compliance": 0.0}, 20),
    "soft braking": (workloads.braking, {"gamma": 1e-6}, 25),
    "quadrotor": (workloads.quadrotor, {}, 22),
    "hard quadrotor": (workloads.quadrotor, {"ineq_compliance": 0.0}, 22),
}


def test_the_tally_accounts_for_every_problem(capfd):
    batch = workloads.make("dense12", 300)
    batch["c"][:7] = np.nan
    batch["G"][7:50, 1], batch["h"][7:50, 1] = -batch["G"][7:50, 0], -batch["h"][7:50, 0] - 1
    batch["Q"][7:200] = 0  # The direct pass leaves these.
    _, tally = solve_with_tally(capfd, batch | dict(lb=-9.0, ub=9.0), threads=2)
    assert tally["direct"] == (300, 100)
    assert tally["follow"] == (200, 0)
    assert tally["settle"][1] >= 43
    assert tally["rescue"] == (7, 7)
    assert sum(ended for _, ended in tally.values()) == 300


@pytest.mark.parametrize("name", ["arm", "contact", "dense12", "lp16", "chain20"])
def test_an_exact_warm_start_costs_one_factorisation(capfd, name):
    batch = workloads.make(name, 32)
    result, tally = solve_with_tally(capfd, batch, warm_start=pliant.solve(**batch))
    assert tally.keys() <= {"direct", "resume"}
    assert (result.iterations == 1).all()


@pytest.mark.parametrize("name", CHAINS)
def test_a_conflict_is_settled_in_one_run(capfd, rng, name):
    make, changes, usual = CHAINS[name]
    now = make(rng, 48) | changes
    later = now | {"b": now["b"] * (1 + 1e-3 * rng.uniform(-1, 1, now["b"].shape))}
    cold, cold_tally = solve_with_tally(capfd, later)
    warm, warm_tally = solve_with_tally(capfd, later, warm_start=pliant.solve(**now))

    violation = np.hstack([cold.eq_violation, cold.ineq_violation])
    torn = np.abs(violation).max(axis=1) > 1e-3
    assert torn.sum() >= 8
    assert "rescue" not in cold_tally | warm_tally
    assert cold.iterations[torn].mean() <= usual
    assert warm.iterations[torn].mean() <= 5
    assert warm.status.tolist() == cold.status.tolist()
    assert_close(np.hstack([warm.eq_violation, warm.ineq_violation]), violation, 1e-7)
