"""SciPy's matrices and SparseBatch mean what their dense forms mean."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import certify
import horizon
import pliant
import workloads
from helpers import as_sparse, assert_close, assert_same_bits, full_batch
from problems import densify, pick

FORMATS = ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")


@pytest.fixture
def batch(rng):
    batch = full_batch(rng, count=19, conflicts=1)
    batch["A"][:, 0, 1] = batch["G"][:, 2, ::2] = 0
    return batch


def assert_same_answer(result, dense):
    expected = pliant.solve(**dense, backend="reference")
    assert result.status.tolist() == expected.status.tolist()
    assert_close(result.x, expected.x)


@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("layout", FORMATS)
def test_every_format(batch, layout, kind):
    problem, convert = pick(batch, 0), getattr(sp, f"{layout}_{kind}")
    assert_same_answer(pliant.solve(**problem | {k: convert(problem[k]) for k in "QAG"}), problem)


def test_dense_shared_and_batched_blocks_mix(batch):
    shared = pick(batch, 0)
    for sources in itertools.product([batch, shared], repeat=3):
        dense = batch | {k: source[k] for k, source in zip("QAG", sources, strict=True)}
        sparse = as_sparse(dense)
        for names in ("Q", "A", "G", "QAG"):
            assert_same_answer(pliant.solve(**dense | {k: sparse[k] for k in names}), dense)


def test_values_broadcast_and_may_have_any_layout(batch):
    sparse = as_sparse(pick(batch, slice(3)))
    pattern, values = sparse["G"].pattern, np.ascontiguousarray(sparse["G"].values)
    expected = pliant.solve(**sparse)
    for form in (values, values.tolist(), np.asfortranarray(values), values[::-1].copy()[::-1]):
        assert_same_bits(
            pliant.solve(**sparse | {"G": pliant.SparseBatch(pattern, form)}), expected
        )
    crossed = pliant.solve(**sparse | {"G": pliant.SparseBatch(pattern, values[:, None])})
    assert_close(crossed.x[range(3), range(3)], expected.x)


@pytest.mark.parametrize("dtype", [float, np.float32, int, bool])
@pytest.mark.parametrize("convert", [sp.csr_matrix, sp.csc_matrix])
def test_unsorted_duplicate_and_zero_entries_mean_what_they_mean_in_scipy(convert, dtype):
    values = np.array([2, 1, 3, 0, 1], dtype=dtype)
    G = convert((values, [1, 0, 1, 0, 1], [0, 3, 5]), shape=(2, 2))
    problem = dict(Q=np.eye(2), c=[-5, -7], h=[1, 2])
    assert_same_answer(pliant.solve(**problem, G=G), problem | {"G": G.toarray()})
    assert G.indices.tolist() == [1, 0, 1, 0, 1]


def test_wide_indices_and_empty_matrices():
    G = sp.csr_array(([1.0], np.int64([1]), np.int64([0, 0, 1])), shape=(2, 2))
    problem = dict(Q=sp.csr_array((2, 2)), c=[1, -1], A=sp.csr_array((0, 2)), b=[], G=G, h=[0, 3])
    assert_close(pliant.solve(**problem, lb=-1).x, [-1, 3])


@pytest.mark.parametrize("width", [np.int32, np.int64])
@pytest.mark.parametrize("convert", [sp.csr_array, sp.csc_matrix])
def test_matrices_read_in_place_give_the_bits_of_converted_ones(batch, convert, width):
    problem = pick(batch, 0)
    problem |= {name: convert(problem[name]) for name in "QAG"}
    for matrix in map(problem.get, "QAG"):
        matrix.indices, matrix.indptr = matrix.indices.astype(width), matrix.indptr.astype(width)
    assert_same_bits(pliant.solve(**problem), pliant.solve(**problem | {"c": list(problem["c"])}))


def test_float32(batch):
    result = pliant.solve(**as_sparse({k: v.astype(np.float32) for k, v in batch.items()}))
    assert result.x.dtype == np.float32
    assert_close(result.x, pliant.solve(**batch).x, 1e-3)


@pytest.mark.parametrize("wrap", [lambda G: G, lambda G: pliant.SparseBatch(G, np.ones((4, 3)))])
@pytest.mark.parametrize(
    ("field", "spoiled", "words"),
    [
        ("indices", [0, 1, 3], "G has column index 3"),
        ("indices", [0, -1, 2], "G has column index -1"),
        ("indices", [0, 1, 2**32 + 2], "G has the index 4294967298"),
        ("indices", [0, 1], "G has 3 values for 2 indices"),
        ("indptr", [0, 2, 1, 3], "G's row pointer falls"),
        ("indptr", [0, 1, 2, 9], "G's row pointer ends at 9"),
        ("indptr", [0, 3], "G's row pointer has 2 entries; expected 4"),
    ],
)
def test_a_malformed_pattern(wrap, field, spoiled, words):
    G = sp.eye(3, format="csr")
    setattr(G, field, np.array(spoiled))
    with pytest.raises(ValueError, match=words):
        pliant.solve(np.eye(3), np.ones(3), G=wrap(G), h=np.ones(3))


def test_a_malformed_coordinate_matrix():
    A = sp.eye(3, format="coo")
    A.row[0] = 10**6
    with pytest.raises(ValueError, match="A is a malformed sparse matrix"):
        pliant.solve(np.eye(3), np.ones(3), A, np.ones(3))


@pytest.mark.parametrize(
    ("Q", "kind", "words"),
    [
        (pliant.SparseBatch(sp.eye(3, format="csr"), np.ones((3, 2))), ValueError, "Q's values"),
        (pliant.SparseBatch(sp.eye(3, format="csr"), 1.0), ValueError, "Q's values"),
        (pliant.SparseBatch(sp.eye(3, format="csc"), np.ones(3)), TypeError, "Q's pattern.*CSR"),
        (sp.eye(3, dtype=complex), TypeError, "Q has dtype complex"),
    ],
)
def test_wrong_values_or_patterns(Q, kind, words):
    with pytest.raises(kind, match=words):
        pliant.solve(Q, np.ones(3))


def test_a_pattern_changed_in_place_is_analysed_again():
    solver, G = pliant.Solver(), sp.csr_matrix(np.eye(2, 3))
    problem = dict(Q=sp.eye(3, format="csr"), c=-np.ones(3), G=G, h=[0.0, 0.5])
    assert_close(solver.solve(**problem).x, [0, 0.5, 1])
    G.indices[:] = [2, 0]
    assert_close(solver.solve(**problem).x, [0.5, 1, 0])
    assert_close(solver.solve(**densify(problem)).x, [0.5, 1, 0])


@pytest.mark.parametrize("count", [1, 21])
def test_a_multistage_problem_in_either_order(rng, count):
    batch = workloads.chain_mpc(rng, count, 30)
    results = [pliant.solve(**form) for form in (batch, horizon.states_first(batch))]
    assert certify.worst_in_batch(batch, results[0], pliant.Status.SOLVED) < 1e-7
    assert_close(results[1].objective, results[0].objective)


def test_one_dense_row_among_many_variables(rng):
    n = 30_000
    problem = dict(Q=sp.eye(n), c=rng.normal(size=n), A=sp.csr_matrix(np.ones(n)), b=[1.0], lb=0.0)
    result = pliant.solve(**problem)
    assert result.status == pliant.Status.SOLVED
    assert certify.errors(problem, result).worst() < 1e-7
