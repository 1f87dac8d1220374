"""Device arrays through DLPack. On the emulator, a stream that nobody waits for yields NaN."""

import ctypes
import gc

import numpy as np
import pytest
import scipy.sparse
from foreign import Array, Library

import pliant
from pliant._result import FIELDS


@pytest.fixture
def library(cuda):
    return Library(cuda)


def problem(batch=(3,), dtype=np.float64):
    random = np.random.default_rng(0)
    root = random.normal(size=(*batch, 2, 2))
    inputs = {
        "Q": root @ root.swapaxes(-1, -2) + np.eye(2),
        "c": random.normal(size=(*batch, 2)),
        "G": random.normal(size=(*batch, 4, 2)),
        "h": random.normal(size=(*batch, 4)),
    }
    return {name: array.astype(dtype) for name, array in inputs.items()}


def moved(library, inputs, order="C"):
    return {name: library.array(array, order) for name, array in inputs.items()}


def assert_solves(result, inputs, **more):
    expected = pliant.solve(**inputs, **more, backend="reference")
    for name in FIELDS:
        found, wanted = getattr(result, name).get(), getattr(expected, name)
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype), name
        if name in ("x", "ineq_violation", "status", "objective"):
            tolerance = 1e-4 if wanted.dtype == np.float32 else 1e-9
            np.testing.assert_allclose(found, wanted, tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("batch", [(), (0,), (3,), (2, 2)])
@pytest.mark.parametrize(("dtype", "order"), [(np.float64, "C"), (np.float32, "F")])
def test_arrays_come_back_in_their_own_library(library, batch, dtype, order):
    inputs = problem(batch, dtype)
    result = pliant.solve(**moved(library, inputs, order), lb=-1, gamma=np.float64(0.5))
    assert isinstance(result.x, Array)
    assert_solves(result, inputs, lb=-1, gamma=0.5)


def test_inputs_broadcast_and_promote_as_on_the_host(library):
    inputs = problem((2, 3))
    inputs |= {
        "Q": inputs["Q"][0, 0].astype(np.float32),
        "G": inputs["G"][:, :1],
        "lb": np.array([-1, -2]),
        "gamma": np.array([0, 0.1, 1]),
        "ineq_compliance": np.array(2.0),
    }
    assert_solves(pliant.solve(**moved(library, inputs)), inputs)


def test_a_sparse_batch_keeps_its_values_on_the_device(library):
    inputs = problem()
    pattern, values = scipy.sparse.csr_array(np.ones((4, 2))), inputs["G"].reshape(3, 8)
    sparse = {"G": pliant.SparseBatch(pattern, library.array(values, "F"))}
    assert_solves(pliant.solve(**moved(library, inputs) | sparse), inputs)


def test_a_result_is_a_warm_start_and_explains_itself(library):
    inputs = problem()
    on_device = moved(library, inputs)
    cold = pliant.solve(**on_device)
    warm = pliant.solve(**on_device, warm_start=cold)
    assert_solves(warm, inputs)
    assert warm.iterations.get().sum() < cold.iterations.get().sum()
    assert warm.explain() == pliant.solve(**inputs).explain()


def test_inputs_are_held_until_the_solve_has_run_and_no_longer(library):
    first = pliant.solve(**moved(library, problem()))
    assert library.lent == 4
    first.x.get()
    second = pliant.solve(**moved(library, problem()))
    assert library.lent == 4
    del second
    gc.collect()
    assert library.lent == 0


def test_an_unknown_library_gets_device_arrays(library, monkeypatch):
    monkeypatch.delattr(Array, "__array_namespace__")
    inputs = problem()
    x = pliant.solve(**moved(library, inputs)).x
    assert isinstance(x, pliant.DeviceArray)
    assert library.from_dlpack(x).data.value == library.from_dlpack(x).data.value
    np.testing.assert_allclose(np.asarray(x), pliant.solve(**inputs).x, atol=1e-9)


def test_a_device_array_may_go_straight_into_a_solve_on_another_stream(library, monkeypatch):
    monkeypatch.delattr(Array, "__array_namespace__")
    inputs = problem()
    on_device = moved(library, inputs)
    first = pliant.Solver().solve(**on_device)
    second = pliant.Solver().solve(**on_device | {"c": first.x}, warm_start=first)
    del first
    expected = pliant.solve(**inputs | {"c": pliant.solve(**inputs).x})
    np.testing.assert_allclose(np.asarray(second.x), expected.x, atol=1e-9)


def test_a_large_problem_is_set_up_once(library, monkeypatch):
    made, make = [], pliant._core.DeviceSolver
    monkeypatch.setattr(pliant._core, "DeviceSolver", lambda *of: made.append(of) or make(*of))
    inputs = {"Q": np.eye(2), "c": np.ones(2), "G": np.ones((300, 2)), "h": np.ones(300)}
    for _ in range(2):
        assert_solves(pliant.solve(**moved(library, inputs), max_iterations=77), inputs)
    assert len(made) == 1


def test_another_device_is_used_and_never_mixed(cuda, library):
    count = ctypes.c_int()
    cuda("GetDeviceCount", ctypes.byref(count))
    if count.value < 2:
        pytest.skip("there is only one device")
    inputs = problem()
    elsewhere = moved(Library(cuda, 1), inputs)
    assert_solves(pliant.solve(**elsewhere), inputs)
    with pytest.raises(ValueError, match="h is on cuda:0; expected it on cuda:1, like Q"):
        pliant.solve(**elsewhere | {"h": library.array(inputs["h"])})


def test_misuse_names_the_argument(library):
    inputs = problem()
    on_device = moved(library, inputs)
    with pytest.raises(ValueError, match="G is in host memory; expected it on cuda:0"):
        pliant.solve(**on_device | {"G": inputs["G"]})
    with pytest.raises(TypeError, match="c has dtype float16"):
        pliant.solve(**on_device | {"c": library.array(inputs["c"].astype(np.float16))})
    with pytest.raises(ValueError, match=r"h has shape \(3, 5\)"):
        pliant.solve(**on_device | {"h": library.array(np.ones((3, 5)))})
    with pytest.raises(ValueError, match="backend is 'cpu', but Q is on cuda:0"):
        pliant.solve(**on_device, backend="cpu")


@pytest.mark.parametrize("path", ["fused", "library"])
def test_host_arrays_are_copied_in_and_out(path):
    inputs = problem()
    result = pliant.solve(**inputs, backend="cuda", cuda_path=path)
    np.testing.assert_allclose(result.x, pliant.solve(**inputs).x, atol=1e-9)
