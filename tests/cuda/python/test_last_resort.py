"""A conflict along a chain, which only the rescue's soft rows can answer."""

import numpy as np
import pytest

import pliant
import workloads
from helpers import assert_close


@pytest.mark.parametrize("path", ["fused", "library"])
def test_a_chain_in_conflict_gets_the_cpus_violations(path):
    batch = workloads.chain_mpc(np.random.default_rng(0), 3, 10)
    batch["b"] *= 20
    result, on_cpu = pliant.solve(**batch, backend="cuda", cuda_path=path), pliant.solve(**batch)
    assert (result.status == pliant.Status.RELAXED).all()
    assert np.abs(result.y).max() > 1e8
    assert_close(result.eq_violation, on_cpu.eq_violation, 1e-7)
