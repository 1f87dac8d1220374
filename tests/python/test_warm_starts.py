"""A warm start saves factorisations, and never changes the answer."""

import numpy as np
import pytest

import pliant
import warm_start
import workloads
from helpers import as_sparse, assert_close, full_batch


@pytest.mark.parametrize(("size", "most"), [(1e-3, 0.25), (1e-2, 0.4), (1e-1, 0.8)])
@pytest.mark.parametrize("name", ["arm", "contact", "dense12", "dense32", "dense64", "lp16"])
def test_a_nearby_start_saves_factorisations(name, size, most):
    assert warm_start.nudged(name, size) <= most


@pytest.mark.public_data
@pytest.mark.parametrize("name", ["LIPMWALK", "WHLIPBAL"])
def test_warm_is_no_worse_along_a_recorded_sequence(name):
    warm, cold = warm_start.along_sequence(name)
    assert warm <= cold


STARTS = {
    "a result": lambda r: r,
    "plain vectors": lambda r: [part.tolist() for part in (r.x, r.y, r.z, r.z_box)],
    "x alone": lambda r: (r.x, None, None, None),
    "one for all": lambda r: (r.x[0], r.y[0], r.z[0], r.z_box[0]),
    "wrong signs": lambda r: (-r.x, -r.y, -r.z, r.z_box + 1),
    "huge": lambda r: (r.x * 1e300, r.y * 1e100, r.z * 1e30, r.z_box + 1e20),
    "not numbers": lambda r: (r.x * np.nan, r.y + np.inf, r.z, r.z_box * np.nan),
}


@pytest.mark.parametrize("form", [dict, as_sparse])
@pytest.mark.parametrize("conflicts", [0, 2])
@pytest.mark.parametrize("start", STARTS)
def test_any_start_gives_the_cold_answer(rng, start, conflicts, form):
    before = full_batch(rng, 40, 8, 2, 14, conflicts)
    after = form(workloads.nudge(rng, before, 0.05) | {"G": before["G"] * 1.01})
    cold = pliant.solve(**after)
    warm = pliant.solve(**after, warm_start=STARTS[start](pliant.solve(**before)))
    assert (cold.status <= pliant.Status.RELAXED).all()
    assert warm.status.tolist() == cold.status.tolist()
    assert_close(warm.x, cold.x, 1e-8)


def test_a_start_helps_under_a_conflict(rng):
    before = workloads.make("conflict12", 100)
    after = before | {"c": before["c"] * 1.001, "h": before["h"] * 1.001}
    warm = pliant.solve(**after, warm_start=pliant.solve(**before))
    assert warm.iterations.sum() <= 0.4 * pliant.solve(**after).iterations.sum()
