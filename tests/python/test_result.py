"""Results print, explain themselves and pickle; so do solvers."""

import pickle
import re
import weakref

import numpy as np
import pytest

import pliant
from helpers import assert_same_bits, full_batch
from pliant._result import FIELDS


@pytest.fixture
def mixed():
    h = np.array([[[1, 1], [-2, 0]], [[1, np.nan], [1, 1]]])
    return pliant.solve([[1]], [0], G=[[1], [-1]], h=h)


def test_a_result_prints_as_one_line(mixed):
    assert str(mixed).startswith(
        "<pliant.Result: 2×2 problems, n=1, m=0, p=2, 2 SOLVED, 1 RELAXED, 1 INVALID_INPUT,"
    )
    assert "SOLVED, n=1, m=0, p=0, objective -2," in repr(pliant.solve([[1]], [2]))
    assert "0 problems" in repr(pliant.solve([[1]], np.zeros((0, 1))))


def test_a_failure_says_why(mixed):
    assert mixed.explain((1, 0)) == "Problem 1, 0 is INVALID_INPUT: h[1] is nan."
    assert mixed.explain().startswith("Problem 0, 1 is RELAXED: The rows conflict")
    assert mixed.explain().endswith("0 in A and 1 in G.")
    assert pliant.solve([[-1]], [0]).explain().startswith("NONCONVEX: Q is not positive")
    with pytest.raises(IndexError, match="each of 2 axes"):
        mixed.explain(1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("batch", [(), (3,), (2, 3)])
def test_fields_are_ordinary_arrays(dtype, batch):
    result = pliant.solve(np.eye(2, dtype=dtype), np.ones((*batch, 2), dtype))
    items = dict(x=(2,), y=(0,), z=(0,), z_box=(2,), eq_violation=(0,), ineq_violation=(0,))
    for name in FIELDS:
        array = getattr(result, name)
        assert type(array) is np.ndarray
        assert array.shape == batch + items.get(name, ())
        assert array.dtype == (np.int32 if name in ("status", "iterations") else dtype)
        assert array.flags.carray
        assert array.flags.owndata


def test_remembered_settings_tell_types_apart_and_need_no_hash():
    solver = pliant.Solver()
    for threads in (1, np.array(1)):
        assert solver.solve([[1]], [2], threads=threads).x == -2
    with pytest.raises(TypeError, match="threads is True"):
        solver.solve([[1]], [2], threads=True)


def test_results_pickle(mixed):
    restored = pickle.loads(pickle.dumps(mixed))
    assert_same_bits(restored, mixed)
    assert restored.explain((1, 0)) == mixed.explain((1, 0))


def test_solvers_pickle_with_their_settings(rng):
    solver, batch = pliant.Solver(max_iterations=2, threads=1), full_batch(rng)
    expected = solver.solve(**batch)
    restored = pickle.loads(pickle.dumps(solver))
    assert repr(restored) == "pliant.Solver(max_iterations=2, threads=1)"
    assert_same_bits(restored.solve(**batch), expected)
    assert_same_bits(pickle.loads(pickle.dumps(pliant.solve))(**batch), pliant.solve(**batch))


def test_a_pickle_of_format_1_stays_readable():
    stored = (
        b"ccopy_reg\n_reconstructor\n(cpliant\nSolver\nc__builtin__\nobject\nNtR"
        b"(dVformat_version\nI1\nsVsettings\n"
        b"ccopy_reg\n_reconstructor\n(cpliant\nSettings\nc__builtin__\nobject\nNtR"
        b"(dVformat_version\nI1\nsVthreads\nI3\nsbsb."
    )
    assert pickle.loads(stored).settings == pliant.Settings(threads=3)


def test_another_format_version_is_refused(mixed):
    for thing in (mixed, pliant.Solver()):
        later = re.sub(rb"(format_version\np\d+\nI)1", rb"\g<1>2", pickle.dumps(thing, protocol=0))
        with pytest.raises(pickle.UnpicklingError, match="format version 2"):
            pickle.loads(later)


def test_a_setting_given_to_one_call_does_not_stay(rng):
    solver, batch = pliant.Solver(), full_batch(rng, n=9, p=20)
    assert (solver.solve(**batch, max_iterations=1).status == pliant.Status.MAX_ITERATIONS).any()
    assert (solver.solve(**batch).status == pliant.Status.SOLVED).all()


def test_explain_names_the_rows_that_conflict_most_first():
    G, h = [[1, 0], [0, 1], [-1, 0], [1, 1]], [-1, -3, -1, 9]
    text = pliant.solve(np.eye(2), [0, 0], A=[[0, 1]], b=[1], G=G, h=h, eq_compliance=3).explain()
    assert "Rows that give way: A[0] by 3, G[" in text
    assert sorted(re.findall(r"G\[(\d)] by 1\b", text)) == ["0", "1", "2"]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_explain_names_dependent_and_constant_rows(rng, dtype):
    A = np.array([[1, 0], [0, 1], [0.3, 0.7]]) @ rng.normal(size=(5, 2, 4))
    G = np.array([[1, 0, 0, 0], [1e-17, 0, -1e-17, 0]])
    batch = dict(Q=np.eye(4), c=np.ones(4), A=A, b=A.sum(axis=2), G=G, h=np.array([50, -1]))
    result = pliant.solve(**{name: value.astype(dtype) for name, value in batch.items()})
    assert "Rows taken as constant, since x cannot move them: G[1]." in result.explain(3)
    assert "Rows taken as dependent on earlier active rows: A[2]." in result.explain(3)
    assert "Rows that give way: G[1] by 1." in pickle.loads(pickle.dumps(result)).explain(3)


def test_a_result_keeps_no_large_matrix_alive(rng):
    batch = full_batch(rng, count=3000)
    result, G = pliant.solve(**batch), weakref.ref(batch.pop("G"))
    assert G() is None
    assert result.explain(0).startswith("Problem 0 is")
