"""NVIDIA Warp's arrays, on every device that Warp finds."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import warp as wp
from numpy.testing import assert_allclose, assert_array_equal

import pliant
import pliant.warp
from helpers import assert_close, full_batch
from pliant import Status
from pliant._result import FIELDS


@pytest.fixture(scope="module", autouse=True)
def _kernel_cache(tmp_path_factory):
    wp.config.kernel_cache_dir = str(tmp_path_factory.mktemp("warp"))
    wp.init()


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda" and not wp.is_cuda_available():
        pytest.skip("needs a GPU")
    with wp.ScopedDevice(request.param):
        yield wp.get_device()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_answer_is_that_of_numpy_arrays(rng, device, dtype):
    batch = {name: each.astype(dtype) for name, each in full_batch(rng, conflicts=1).items()}
    expected = pliant.solve(**batch, backend="cuda" if device.is_cuda else "cpu")
    result = pliant.warp.solve(**{name: wp.array(each) for name, each in batch.items()})
    for name in FIELDS:
        array = getattr(result, name)
        assert (type(array), array.device) == (wp.array, device)
        assert_array_equal(array.numpy(), getattr(expected, name), strict=True)
    assert repr(result) == repr(expected)
    assert "conflict" in result.explain()


@wp.kernel(enable_backward=False)
def advance(velocity: wp.array[wp.vec3], position: wp.array[wp.vec3]):
    position[wp.tid()] += velocity[wp.tid()]


def test_vectors_and_matrices_go_in_and_a_kernel_reads_the_answer(rng, device):
    pull = rng.normal(size=(20, 3)).astype(np.float32)
    mass = wp.full(20, wp.mat33(2, 0, 0, 0, 2, 0, 0, 0, 2), dtype=wp.mat33)
    result = pliant.warp.solve(mass, wp.array(-pull, dtype=wp.vec3), lb=0.0)
    assert result.y.shape == (20, 0)
    position = wp.ones(20, dtype=wp.vec3)
    wp.launch(advance, 20, [result.x.view(wp.vec3), position])
    assert_allclose(position.numpy(), 1 + np.maximum(pull / 2, 0), atol=1e-6)


def test_nothing_is_copied():
    count, n = 2000, 20
    Q = wp.array(np.tile(np.eye(n), (2 * count, 1, 1)), device="cpu")[::2]
    c = wp.ones((count, n), dtype=wp.float64, device="cpu")
    tracemalloc.start()
    result = pliant.warp.solve(Q, c)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result.x.numpy(), -1)
    # NumPy's memory is traced and Warp's is not: the outputs are counted, once, and nothing else.
    outputs = sum(getattr(result, name).numpy().nbytes for name in FIELDS)
    assert outputs <= allocated < outputs + c.capacity / 2
    assert all(getattr(result, name).deleter is None for name in FIELDS)  # Warp owns none.


def test_a_solver_takes_its_result_as_a_start(rng, device):
    batch = full_batch(rng, n=8, p=12)
    pattern = sp.csr_matrix(np.ones((12, 8)))
    arrays = {name: wp.array(each) for name, each in batch.items()}
    arrays["G"] = pliant.SparseBatch(pattern, arrays["G"].reshape((5, -1)))
    solver = pliant.warp.Solver(threads=1)
    assert repr(solver) == "pliant.warp.Solver(threads=1)"
    cold = solver.solve(**arrays)
    warm = solver.solve(**arrays, warm_start=cold)
    assert_close(warm.x.numpy(), pliant.solve(**batch).x)
    assert warm.iterations.numpy().sum() < cold.iterations.numpy().sum()


def test_a_single_problem(device):
    result = pliant.warp.solve(wp.ones((1, 1)), wp.ones(1), A=wp.ones((2, 1)), b=wp.ones(2))
    assert (result.x.shape, result.status.numpy().tolist()) == ((1,), [Status.SOLVED])
    assert_allclose(result.objective.numpy(), [1.5])
    if device.is_cpu:
        assert "dependent" in result.explain()
        assert "is above ub" in pliant.warp.solve(None, wp.ones(1), lb=1, ub=0).explain()


def test_what_warp_cannot_do_is_named(device):
    Q = wp.array(np.eye(3, dtype=np.float32))
    with pytest.raises(ValueError, match="at most 4 axes"):
        pliant.warp.solve(Q, wp.ones((2, 2, 2, 2), dtype=wp.vec3))
    with pytest.raises(TypeError, match="c is an indexed array"):
        pliant.warp.solve(Q, wp.ones(5)[wp.array([0, 2, 4], dtype=wp.int32)])
    with pytest.warns(UserWarning, match="c requires a gradient") as warned:
        pliant.warp.solve(Q, wp.ones(3, requires_grad=True))
    assert warned[0].filename == __file__
