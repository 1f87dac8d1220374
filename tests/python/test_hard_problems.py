"""What float64 resolves stays resolved, however badly it is conditioned."""

import pytest

import hard_problems
import pliant
from helpers import as_sparse


@pytest.mark.parametrize("name", hard_problems.FAMILIES)
def test_a_hard_problem_gets_its_answer(name):
    batch, is_right = hard_problems.make(name, seed=0, count=2 if name == "trend filter" else 12)
    cold = pliant.solve(**batch)
    assert is_right(cold).all(), cold
    assert is_right(pliant.solve(**batch, warm_start=cold)).all()
    if batch["Q"] is not None and not any(hasattr(value, "tocsr") for value in batch.values()):
        assert is_right(pliant.solve(**as_sparse(batch))).all()
