"""`pliant.solve` on NVIDIA Warp's arrays, which go in and come out with no copy."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import pliant
from pliant._device_array import DeviceArray
from pliant._extras import needs_extra
from pliant._result import FIELDS, Result

with needs_extra("warp", "NVIDIA Warp"):
    import warp

__all__ = ["Solver", "solve"]

_MAX_AXES = 4  # Of a Warp array.
_POSITIONAL = tuple(inspect.signature(pliant.solve).parameters)


def solve(*arguments: Any, **keywords: Any) -> Result[Any]:
    """Solves like `pliant.solve`, and returns Warp arrays on the device of the inputs.

    An array of vectors or matrices, such as `warp.vec3`, has their axes last. Warp has no array
    without an axis, so the status of a single problem has shape (1,), and so on.
    """
    return _solve_by(pliant.solve, arguments, keywords)


class Solver(pliant.Solver):
    """A `pliant.Solver` that returns Warp arrays, as `pliant.warp.solve` does."""

    def solve(self, *arguments: Any, **keywords: Any) -> Result[Any]:
        return _solve_by(super().solve, arguments, keywords)

    def __repr__(self) -> str:
        return super().__repr__().replace("pliant", __name__, 1)


def _solve_by(
    function: Callable[..., Result[Any]], arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Result[Any]:
    for name, value in (*zip(_POSITIONAL, arguments, strict=False), *keywords.items()):
        _check(name, value.values if isinstance(value, pliant.SparseBatch) else value)
    plain = function(*arguments, **keywords)
    if len(plain.x.shape) > _MAX_AXES:
        raise ValueError(
            f"x would have shape {plain.x.shape}; a Warp array has at most {_MAX_AXES} axes, so"
            " merge some of the batch's"
        )
    warp.init()
    result = Result(*(_as_warp(getattr(plain, name)) for name in FIELDS))
    result._causes = plain._causes
    if plain._name_rows:
        result._name_rows = lambda _, index: plain._name_rows(plain.x, index)
    return result


def _check(name: str, value: Any) -> None:
    if isinstance(value, warp.indexedarray):
        raise TypeError(f"{name} is an indexed array; expected a plain one, as from .contiguous()")
    if isinstance(value, warp.array) and value.requires_grad:
        warnings.warn(
            f"{name} requires a gradient, but Warp's tape does not record a solve. For derivatives,"
            " use pliant.torch or pliant.jax",
            stacklevel=4,
        )


def _as_warp(array: Any) -> Any:
    """On a GPU, later work on Warp's current stream waits for the solve."""
    if not array.shape:
        array = array._with_one_axis() if isinstance(array, DeviceArray) else array.reshape(1)
    return warp.from_dlpack(array)
