"""Small problems of small integers, where ties, empty rows and every status are common."""

import numpy as np
import pytest

import certify
import pliant
import workloads
from helpers import as_sparse, assert_close
from pliant import Status
from problems import pick

INF = np.inf
FEATURES = ("plain", "compliances", "hard_rows", "caps", "soft")


def integer_batch(rng, feature, count, n, m, p):
    def integers(*shape):
        return rng.integers(-2, 3, (count, *shape)).astype(float)

    def limits(size, unlimited):
        low = integers(size)
        high = low + rng.integers(0, 4, low.shape)
        absent = rng.random((2, *low.shape)) < unlimited
        return np.where(absent[0], -INF, low), np.where(absent[1], INF, high)

    root = integers(n, n) * (rng.random((count, 1, n)) < 0.6)
    batch = dict(Q=root @ root.swapaxes(1, 2), c=integers(n), A=integers(m, n), b=integers(m))
    batch["G"] = integers(p, n) * (rng.random((count, p, n)) < 0.7)
    (batch["l"], batch["h"]), (batch["lb"], batch["ub"]) = limits(p, 0.5), limits(n, 0.7)
    for prefix, rows in (("eq", m), ("ineq", p)):
        if feature != "plain":
            choices = [0.25, 1, 8] if feature == "compliances" else [0, 0.25, 1, 8]
            batch[f"{prefix}_compliance"] = rng.choice(choices, (count, rows))
        if feature in ("caps", "soft"):
            batch[f"{prefix}_cap"] = rng.choice([0, 0.5, 2, INF, INF], (count, rows))
    return batch | dict(gamma=0.125 if feature == "soft" else 0.0)


def disagreements(batch, result, reference):
    """Problems whose status differs, or something that is unique even where x is not."""

    def unique_parts(r):
        violation = np.c_[r.eq_violation, r.ineq_violation]
        cap = np.c_[batch.get("eq_cap", r.y + INF), batch.get("ineq_cap", r.z + INF)]
        return np.c_[workloads.times(batch["Q"], r.x), np.where(np.isinf(cap), violation, 0)]

    ours, theirs = unique_parts(result), unique_parts(reference)
    differs = (abs(ours - theirs) > 1e-6 * (1 + abs(theirs))).any(axis=1)
    if "eq_cap" not in batch and not batch["gamma"]:
        differs |= ~np.isclose(result.objective, reference.objective, rtol=1e-6, atol=1e-6)
    answered = reference.status <= Status.INFEASIBLE
    return np.flatnonzero((result.status != reference.status) | (answered & differs))


@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 0, 4), (3, 1, 4), (5, 2, 3), (6, 1, 12)])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_cpu_agrees_with_the_reference(rng, feature, shape):
    batch = integer_batch(rng, feature, 200, *shape)
    reference = pliant.solve(**batch, backend="reference")
    assert (reference.status <= Status.UNBOUNDED).all()
    for form in (dict, as_sparse):
        result = pliant.solve(**form(batch))
        assert disagreements(batch, result, reference).tolist() == []
    for i in np.flatnonzero(result.status <= Status.RELAXED):
        relaxed = result.status[i] == Status.RELAXED
        assert certify.errors(pick(batch, i), result, i, relaxed).worst() < 1e-6


@pytest.mark.parametrize("spread", [0, 1.5])
@pytest.mark.parametrize("penalty", [{"gamma": 1e-7}, {"gamma": 1e-10}, {"ineq_cap": 1e7}], ids=str)
def test_steep_penalties_under_a_conflict(rng, penalty, spread):
    """The multipliers dwarf the objective's forces, and the rows come in unlike units."""
    batch = workloads.random_qp(rng, 60, 10, 3, 30) | penalty
    units = 10 ** rng.uniform(-spread, spread, (60, 30))
    batch["G"], batch["h"] = batch["G"] * units[..., None], rng.normal(size=(60, 30)) * units
    batch["ineq_compliance"] = rng.choice([0.01, 1, 30], (60, 30))
    result, reference = (pliant.solve(**batch, backend=each) for each in ("cpu", "reference"))
    assert (result.status == Status.SOLVED).all()
    assert_close(result.x, reference.x, 1e-7)


@pytest.mark.parametrize("rank", [0, 10])
def test_rays_are_found_among_many_rows(rng, rank):
    batch = workloads.random_qp(rng, 150, 30, 5, 20)
    root = rng.normal(size=(150, 30, rank))
    batch["Q"] = root @ root.swapaxes(1, 2)
    reference = pliant.solve(**batch, backend="reference")
    assert (reference.status == Status.UNBOUNDED).mean() > 0.5
    assert pliant.solve(**batch).status.tolist() == reference.status.tolist()


def test_a_feasible_point_counts_however_far_away(rng):
    """Rows that almost oppose each other meet some 1e5 away."""
    batch = workloads.nudge(rng, workloads.random_qp(rng, 100, 32, 4, 36, conflicts=3), 1e-5)
    result = pliant.solve(**batch)
    assert (result.status == Status.SOLVED).all()
    assert np.median(np.abs(result.x).max(axis=1)) > 1e3
    assert_close(result.x[:5], pliant.solve(**pick(batch, slice(5)), backend="reference").x, 1e-6)
