"""What a release pickled loads whole, and works."""

import ast
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import pliant
from helpers import assert_close, assert_same_bits
from pliant import Status, sqp
from released import samples

RECORDS = sorted(Path(__file__).parent.glob("released/*/contents.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def record(request):
    return request.param


@pytest.fixture
def load(record):
    return lambda name: pickle.loads(record.with_name(f"{name}.pickle").read_bytes())


def without_additions(present, released):
    if isinstance(released, dict):
        return {name: without_additions(present[name], released[name]) for name in released}
    if isinstance(released, list):
        return [without_additions(*pair) for pair in zip(present, released, strict=True)]
    return present


def test_every_field_comes_back_and_survives_another_pickle(record, load):
    """Reading the contents also reads each field that was added since."""
    contents = json.loads(record.read_text())
    assert set(contents) == {path.stem for path in record.parent.glob("*.pickle")}
    for name, released in contents.items():
        for thing in (load(name), pickle.loads(pickle.dumps(load(name)))):
            assert without_additions(samples.contents_of(thing), released) == released, name


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_batch_result_explains_itself_and_starts_a_solve(load, dtype):
    result = load(f"result_batch_{dtype}")
    assert "2×2 problems, n=3, m=1, p=2, 2 SOLVED, 1 RELAXED, 1 INVALID_INPUT" in repr(result)
    assert result.explain().startswith("Problem 1, 0 is RELAXED")
    assert result.explain((1, 1)) == "Problem 1, 1 is INVALID_INPUT: h[1] is nan."
    again = pliant.solve(**samples.batch(dtype), warm_start=result)
    assert again.status.tolist() == result.status.tolist()
    assert_close(again.x, result.x, 1e-5)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_single_result_prints_and_starts_a_solve(load, dtype):
    result = load(f"result_single_{dtype}")
    assert result.status == Status.SOLVED
    assert "SOLVED, n=3, m=1, p=2, objective -4.375," in repr(result)
    assert_close(result.x, [1, -0.5, 0.5], 1e-6)
    assert_close(pliant.solve(**samples.single(dtype), warm_start=result).x, result.x, 1e-6)


def test_a_solver_is_like_a_new_one_with_its_settings(record, load):
    stored = json.loads(record.read_text())["solver"]["settings"]
    settings = {name: ast.literal_eval(text) for name, text in stored.items() if name != "class"}
    solver, new = load("solver"), pliant.Solver(**settings)
    assert solver.settings == new.settings
    assert repr(solver) == repr(new)
    batch = samples.batch("float64")
    assert_same_bits(solver.solve(**batch), new.solve(**batch))
    assert_close(solver.solve(**samples.single("float64"), verbose=False).x, [1, -0.5, 0.5], 1e-6)


def test_a_sparse_batch_is_solved(load):
    dense = np.array([[[2, 0, 1], [0, 4, 0], [1, 0, 3]], [[5, 0, -2], [0, 1, 0], [-2, 0, 8]]])
    assert_close(pliant.solve(load("sparse_batch"), -dense @ [1, 2, 3]).x, [[1, 2, 3]] * 2)


@pytest.mark.parametrize("start", ["sqp_result", "sqp_guess"])
def test_an_sqp_solver_goes_on_from_a_stored_motion(load, start):
    result = load("sqp_solver").solve(samples.trajectory(), load(start))
    assert result.status == sqp.Status.SOLVED
    assert_close(np.ravel(result.xs), [2, 1.5, 1])
    assert_close(np.ravel(load("sqp_result").warm_start(1).xs), [1.5, 1, 1])
