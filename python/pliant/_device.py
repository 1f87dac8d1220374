"""Solving arrays that live on a GPU, in and out through DLPack."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pliant import _core
from pliant._device_array import (
    DLPACK_CUDA,
    DLPACK_CUDA_MANAGED,
    DeviceArray,
    Strided,
    contiguous_strides,
)
from pliant._inputs import is_single_precision, real_array
from pliant._result import FIELDS, Result
from pliant._settings import Settings
from pliant._shapes import MATRICES, NAMES, arrange
from pliant._sparse import Compressed, SparseBatch, compress

_MAX_IDLE = 8


def device_of(inputs: Sequence[Any]) -> int | None:
    """The GPU that holds the inputs (in the order of NAMES); None if they are all on the host."""
    places = {
        name: _gpu_holding(value)
        for name, value in zip(NAMES, inputs, strict=True)
        if value is not None and not isinstance(value, float)
    }
    first = next((name for name, place in places.items() if place is not None), None)
    if first is None:
        return None
    for name, place in places.items():
        if place is None and _is_number(inputs[NAMES.index(name)]):
            continue
        if place != places[first]:
            where = "in host memory" if place is None else f"on cuda:{place}"
            raise ValueError(
                f"{name} is {where}; expected it on cuda:{places[first]}, like {first}"
            )
    return places[first]


class DeviceSolvers:
    """The solvers that no call is using. Each has a stream of its own."""

    def __init__(self) -> None:
        self._idle: dict[tuple[Settings, int], _core.DeviceSolver] = {}

    def solve(self, inputs: Sequence[Any], settings: Settings, device: int) -> Result[Any]:
        """Queues the solve, and returns arrays of the inputs' library without waiting for it."""
        given = {name: each for name, each in zip(NAMES, inputs, strict=True) if each is not None}
        leader = next(name for name, value in given.items() if _gpu_holding(value) is not None)
        if settings.backend not in ("auto", "cuda"):
            raise ValueError(
                f"backend is {settings.backend!r}, but {leader} is on cuda:{device}; expected"
                " 'auto' or 'cuda', or arrays in host memory"
            )
        if not hasattr(_core, "DeviceSolver"):
            raise RuntimeError(
                f"{leader} is on cuda:{device}, but this build of Pliant has no CUDA backend:"
                " build it again with nvcc 12.0 or later on the PATH"
            )
        solver = self._idle.pop((settings, device), None) or _core.DeviceSolver(settings, device)
        adopt = _from_dlpack_of(_values_of(given[leader]))
        # PyTorch exchanges only tensors of the current device.
        result: Result[Any] = _core.call_on_device(
            device, lambda: Result(*map(adopt, _solve(solver, given)))
        )
        self._idle[settings, device] = solver
        for key in list(self._idle)[:-_MAX_IDLE]:
            self._idle.pop(key, None)
        return result


def _solve(solver: "_core.DeviceSolver", given: Mapping[str, Any]) -> list[DeviceArray]:
    read = {name: _read(name, value, solver) for name, value in given.items()}
    single = is_single_precision(read)
    real = np.dtype(np.float32 if single else np.float64)
    batch, inputs = arrange({name: _cast(value, real) for name, value in read.items()}, Strided)
    memory, offsets, (n, m, p) = solver.solve(inputs, single)

    sizes = {"x": n, "y": m, "z": p, "z_box": n, "eq_violation": m, "ineq_violation": p}
    outputs = []
    for name, offset in zip(FIELDS, offsets, strict=True):
        shape = (*batch, sizes[name]) if name in sizes else batch
        dtype = np.dtype(np.int32) if name in ("status", "iterations") else real
        outputs.append(
            DeviceArray(Strided(memory, dtype, shape, contiguous_strides(shape), offset))
        )
    return outputs


def _values_of(value: Any) -> Any:
    return value.values if isinstance(value, SparseBatch) else value


def _gpu_holding(value: Any) -> int | None:
    try:
        kind, device = _values_of(value).__dlpack_device__()
    except (AttributeError, TypeError, ValueError, RuntimeError, BufferError):
        return None  # Whatever it is, reading it on the host will say.
    return int(device) if kind in (DLPACK_CUDA, DLPACK_CUDA_MANAGED) else None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | np.generic) or getattr(value, "shape", None) == ()


def _read(name: str, value: Any, solver: "_core.DeviceSolver") -> Any:
    """A float, a Strided, or a Compressed that holds one."""
    if _gpu_holding(value) is None:
        return float(real_array(name, value))
    if not isinstance(value, SparseBatch):
        return _borrow(name, value, solver)
    if name not in MATRICES:
        raise TypeError(f"{name} is a SparseBatch, which only Q, A and G may be")
    return compress(name, value)._replace(values=_borrow(name, value.values, solver))


def _borrow(name: str, array: Any, solver: "_core.DeviceSolver") -> Strided:
    """The array's library makes the solver's stream wait until the values are ready."""
    try:
        try:
            capsule = array.__dlpack__(stream=solver.stream, max_version=(1, 0))
        except TypeError:  # A producer from before DLPack 1.0.
            capsule = array.__dlpack__(stream=solver.stream)
    except (BufferError, RuntimeError) as error:
        raise TypeError(f"{name} cannot be read through DLPack: {error}") from error
    memory, dtype, shape, strides = _core.borrow_from_device(capsule)
    if dtype is None:
        raise TypeError(
            f"{name} has dtype {getattr(array, 'dtype', 'unknown')}; expected float32, float64,"
            " int32 or int64 on a GPU"
        )
    if len(shape) > _core.MAX_DEVICE_AXES - 2:  # Broadcasting may add those of a matrix.
        raise ValueError(f"{name} has {len(shape)} axes; the limit is {_core.MAX_DEVICE_AXES - 2}")
    return Strided(memory, np.dtype(dtype), tuple(shape), tuple(strides), copier=solver.copy)


def _cast(value: Any, dtype: np.dtype[Any]) -> Any:
    if isinstance(value, float):
        return value
    if not isinstance(value, Compressed):
        return value.astype(dtype)
    values = value.values.astype(dtype)
    return value._replace(values=values if values.strides[-1:] == (1,) else values.copy(dtype))


def _from_dlpack_of(array: Any) -> Callable[[DeviceArray], Any]:
    """What makes an array of the same library."""
    for kind in type(array).__mro__:
        package = kind.__module__.partition(".")[0]
        name = {"torch": "torch", "cupy": "cupy", "jax": "jax.numpy", "jaxlib": "jax.numpy"}
        if name.get(package) in sys.modules:
            return sys.modules[name[package]].from_dlpack
    if hasattr(array, "__array_namespace__"):
        return array.__array_namespace__().from_dlpack
    return lambda output: output
