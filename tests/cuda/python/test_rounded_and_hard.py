"""Rounded and badly conditioned problems get the same answers on the device."""

import pytest

import hard_problems
import pliant
import spoiled

pytestmark = pytest.mark.parametrize("path", ["fused", "library"])


@pytest.mark.parametrize("seed", range(2 * len(spoiled.KINDS)))
def test_a_spoiled_problem_gets_the_clean_answer(path, seed):
    case = spoiled.spoil(seed, 3)
    result = pliant.solve(**case.batch, backend="cuda", cuda_path=path)
    assert set(case.verdicts(result)) == {"right"}, case.clean.story


@pytest.mark.parametrize(
    "name", ["linear slack 1e12", "springs 1e-13", "repeated to 8 digits", "parallel to 1e-10"]
)
def test_a_hard_problem_gets_its_answer(path, name):
    batch, is_right = hard_problems.make(name, seed=0, count=2)
    assert is_right(pliant.solve(**batch, backend="cuda", cuda_path=path)).all()
