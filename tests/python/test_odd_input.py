"""Data as people hold it gives the answer of the clean form."""

import copy
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pliant
import workloads
from helpers import as_sparse, assert_close, assert_same_bits, full_batch
from problems import pick


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def reversed_in_memory(array):
    return np.flip(np.flip(array).copy())


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def byte_swapped(array):
    return array.astype(array.dtype.newbyteorder())


def misaligned(array):
    return np.frombuffer(b"?" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def field_of_records(array):
    records = np.zeros(array.shape, [("value", array.dtype), ("flag", "i4")])
    records["value"] = array
    return records["value"]


def objects(array):
    return array.astype(object)


def as_pandas(array):
    return (pd.Series if array.ndim == 1 else pd.DataFrame)(array)


def nullable_pandas(array):
    return as_pandas(array).astype("Float64")


def columns(array):
    return array[:, None] if array.ndim == 1 else array


def column_matrices(array):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        return np.matrix(columns(array))


LAYOUTS = [np.ndarray.tolist, np.asfortranarray, strided, reversed_in_memory, read_only]
LAYOUTS += [byte_swapped, misaligned, field_of_records, objects, memoryview]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("index", [0, slice(None)])
def test_layouts(rng, layout, index):
    clean = pick(full_batch(rng, 21), index)
    expected = pliant.solve(**clean)
    assert_same_bits(pliant.solve(**{k: layout(v) for k, v in clean.items()}), expected)
    for name in clean:
        assert_same_bits(pliant.solve(**clean | {name: layout(clean[name])}), expected)


@pytest.mark.parametrize("form", [as_pandas, nullable_pandas, columns, column_matrices])
@pytest.mark.parametrize("m", [1, 2])
def test_tables_and_columns(rng, form, m):
    clean = pick(full_batch(rng, m=m), 0)
    assert_same_bits(pliant.solve(**{k: form(v) for k, v in clean.items()}), pliant.solve(**clean))


def test_a_batch_of_columns(rng):
    clean = full_batch(rng, count=6)
    stacked = {k: v[..., None] if v.ndim == 2 else v for k, v in clean.items()}
    assert_same_bits(pliant.solve(**stacked), pliant.solve(**clean))


def test_a_single_row_as_a_vector(rng):
    clean = pick(full_batch(rng, m=1, p=1), 0)
    loose = {name: clean[name][0] for name in ("A", "b", "G", "h", "l")}
    assert_same_bits(pliant.solve(**clean | loose), pliant.solve(**clean))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, bool])
def test_integers(dtype):
    clean = dict(Q=np.eye(2), c=np.ones(2), A=np.ones((1, 2)), b=np.ones(1))
    result = pliant.solve(**{k: v.astype(dtype) for k, v in clean.items()})
    assert_same_bits(result, pliant.solve(**clean))


def test_float32_stays_float32(rng):
    single = {k: v.astype(np.float32) for k, v in full_batch(rng, 50).items()}
    double = pliant.solve(**{k: v.astype(float) for k, v in single.items()})
    for extra in ({}, dict(gamma=np.float64(0), warm_start=double, ineq_cap=np.inf)):
        result = pliant.solve(**single, **extra)
        assert result.x.dtype == result.objective.dtype == np.float32
        assert (result.status == pliant.Status.SOLVED).all()
        assert_close(result.x, double.x, 1e-4)


def test_one_float64_array_makes_all_float64(rng):
    single = {k: v.astype(np.float32) for k, v in full_batch(rng).items()}
    double = {k: v.astype(float) for k, v in single.items()}
    for name in single:
        assert_same_bits(pliant.solve(**single | {name: double[name]}), pliant.solve(**double))


@pytest.mark.parametrize("empty", [[], np.zeros((0, 4)), np.zeros((0, 0)), np.zeros((5, 0, 4))])
def test_empty_blocks(rng, empty):
    batch = full_batch(rng)
    clean = dict(Q=batch["Q"], c=batch["c"])
    assert_same_bits(pliant.solve(**clean, A=empty, b=[], G=empty, h=[]), pliant.solve(**clean))


@pytest.mark.parametrize("axes", [(0,), (3, 0)])
def test_empty_batches(rng, axes):
    result = pliant.solve(**pick(full_batch(rng), 0) | {"c": np.zeros((*axes, 4))})
    assert (result.x.shape, result.z.shape, result.status.shape) == ((*axes, 4), (*axes, 6), axes)


def test_no_q_is_a_linear_program():
    assert pliant.solve(None, [1, -1], lb=-2, ub=3).x.tolist() == [-2, 3]


def test_batch_axes_broadcast(rng):
    batch = full_batch(rng, count=3)
    costs, gammas = rng.normal(size=(2, 1, 4)), np.array([0, 0.5]).reshape(2, 1, 1)
    result = pliant.solve(**batch | {"c": costs}, gamma=gammas)
    assert result.status.shape == (2, 2, 3)
    for i, j, k in np.ndindex(2, 2, 3):
        one = pliant.solve(**pick(batch, k) | {"c": costs[j, 0]}, gamma=gammas[i, 0, 0])
        assert one.status.shape == ()
        assert_close(result.x[i, j, k], one.x)


def test_a_batch_of_one_keeps_its_axis(rng):
    assert pliant.solve(**full_batch(rng, count=1)).x.shape == (1, 4)


def test_one_weight_for_each_problem(rng):
    batch, weights = full_batch(rng, conflicts=2), rng.uniform(1, 9, (5, 1))
    result = pliant.solve(**batch | {"ineq_compliance": weights})
    assert_same_bits(result, pliant.solve(**batch | {"ineq_compliance": np.tile(weights, 6)}))


@pytest.mark.parametrize("form", ["contiguous", "shared", "broadcast", "broadcast float32"])
def test_matrices_are_not_copied(rng, form):
    batch = workloads.random_qp(rng, 200, 40, 0, 0)
    size = batch["Q"].nbytes
    Q = batch["Q"] if form == "contiguous" else batch["Q"][0]
    if form.startswith("broadcast"):
        Q = np.broadcast_to(Q.astype("f" if "32" in form else "d"), batch["Q"].shape)
    tracemalloc.start()
    result = pliant.solve(Q, batch["c"].reshape(1, 200, 40))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < size / 4
    assert_close(workloads.times(Q, result.x[0]), -batch["c"], 1e-6)


def test_inputs_are_not_modified(rng):
    batch = full_batch(rng, conflicts=1)
    batch["Q"][:, 0, 1] += 0.01
    batch["ub"][:, 0] = 1e30
    start = pliant.solve(**batch)
    saved_batch, saved_start = copy.deepcopy((batch, start))
    pliant.solve(**batch | {"c": -batch["c"]}, warm_start=start)
    assert_same_bits(start, saved_start)
    for name in batch:
        assert_array_equal(batch[name], saved_batch[name])


@pytest.mark.parametrize("form", [dict, as_sparse])
@pytest.mark.parametrize("half", [np.triu, np.tril])
@pytest.mark.parametrize("index", [0, slice(None)])
def test_a_triangular_q_warns(rng, form, half, index):
    problem = pick(full_batch(rng), index)
    with pytest.warns(UserWarning, match="Q is triangular") as caught:
        pliant.solve(**form(problem | {"Q": half(problem["Q"])}))
    assert [warning.filename for warning in caught] == [__file__]


def test_one_triangle_among_many_diagonals_is_noticed():
    Q = np.tile(np.eye(6), (6000, 1, 1))
    Q[:, 3, 0] = -0.0
    Q[4001, 0, 1] = 0.5
    with pytest.warns(UserWarning, match="triangular"):
        pliant.solve(Q, np.ones(6))
