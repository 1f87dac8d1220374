"""Which axes of the inputs are batch axes. Only shapes are read, so any library will do."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pliant import _core
from pliant._sparse import Compressed

MATRICES = ("Q", "A", "G")
WEIGHTS = ("eq_compliance", "ineq_compliance", "eq_cap", "ineq_cap")
START = ("warm_start.x", "warm_start.y", "warm_start.z", "warm_start.z_box")
NAMES = ("Q", "c", "A", "b", "G", "h", "l", "lb", "ub", "gamma", *WEIGHTS, *START)

# What each vector has one entry for: a variable, a row of A or a row of G.
ALONG = {
    **dict.fromkeys(("c", "lb", "ub", "warm_start.x", "warm_start.z_box"), "n"),
    **dict.fromkeys(("b", "eq_compliance", "eq_cap", "warm_start.y"), "m"),
    **dict.fromkeys(("h", "l", "ineq_compliance", "ineq_cap", "warm_start.z"), "p"),
}
_MEANING = {"n": "variable", "m": "row of A", "p": "row of G"}

Shape = tuple[int, ...]


def arrange(inputs: Mapping[str, Any], xp: Any = np) -> tuple[Shape, dict[str, Any]]:
    """The batch's shape, and the inputs with exactly one batch axis each.

    `inputs` maps some of NAMES to floats, which pass through, or to arrays of the library `xp`,
    which may be the values of a Compressed. In the answer, the batch axis has length 1 if the
    input is shared. Nothing is copied, except an input that varies along only some batch axes or
    whose batch axes cannot be merged.
    """
    arrays = {
        name: value.values if isinstance(value, Compressed) else value
        for name, value in inputs.items()
        if not isinstance(value, float)
    }
    for name in MATRICES:
        if name in inputs:
            arrays[name] = _as_matrix(name, inputs[name])
    sizes = _sizes(inputs, arrays)
    ranks = dict.fromkeys(arrays, 1) | {"gamma": 0}
    ranks |= {name: 2 for name in MATRICES if not isinstance(inputs.get(name), Compressed)}

    in_columns = "c" in arrays and sizes["n"] != 1 and _is_column(arrays["c"], sizes["n"])
    batch: Shape = ()
    # Weights come last, since how they are read may depend on the batch.
    for name in sorted(arrays, key=lambda name: name in WEIGHTS):
        if in_columns and name in ALONG and _is_column(arrays[name], 1):
            arrays[name] = arrays[name][..., 0]  # A column of one entry, not a batch of one.
        if name in ALONG:
            arrays[name] = _as_vector(name, arrays[name], sizes[ALONG[name]], batch, xp)
        batch = widened(batch, name, tuple(arrays[name].shape), ranks[name])
    # A size that is symbolic must stay free. C++ checks it when it is known.
    if isinstance(count := math.prod(batch), int) and count > _core.MAX_PROBLEMS:
        raise ValueError(f"the batch has {count} problems; the limit is {_core.MAX_PROBLEMS}")

    arranged = dict(inputs)
    for name, array in arrays.items():
        flat = _with_one_batch_axis(array, ranks[name], batch, xp)
        given = inputs[name]
        arranged[name] = given._replace(values=flat) if isinstance(given, Compressed) else flat
    return batch, arranged


def _is_column(array: Any, size: int | None) -> bool:
    """The last axis is asked first, so that a symbolic batch is not compared with `size`."""
    return len(array.shape) >= 2 and array.shape[-1] == 1 and array.shape[-2] == size


def _as_matrix(name: str, value: Any) -> Any:
    if isinstance(value, Compressed):
        shape, stored = tuple(np.shape(value.values)), len(value.indices)
        if shape[-1:] != (stored,):
            raise ValueError(
                f"{name}'s values have shape {shape}; expected (..., {stored}), one for each"
                " stored entry of its pattern"
            )
        return value.values
    shape = tuple(np.shape(value))
    if len(shape) >= 2:
        return value
    if shape == (0,):
        return value.reshape(0, 0)
    if shape == (1,) or (shape and name != "Q"):
        return value[None]  # A single row.
    raise ValueError(f"{name} has shape {shape}; expected a matrix, or a batch of them")


def _sizes(inputs: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, int | None]:
    """n, m and p, as the matrices have them, or else c. None where nothing tells."""
    shapes = {
        name: (given.rows, given.cols) if isinstance(given, Compressed) else arrays[name].shape[-2:]
        for name in MATRICES
        if (given := inputs.get(name)) is not None
    }
    widths = [cols for _, cols in shapes.values() if cols]
    if not widths and "c" in arrays:
        widths = list(arrays["c"].shape[-1:])
    if len(set(widths)) > 1 or len(set(shapes.get("Q", ()))) > 1:
        return dict.fromkeys("nmp")  # C++ says which matrix is wrong.
    return {
        "n": widths[0] if widths else None,
        "m": shapes["A"][0] if "A" in shapes else None,
        "p": shapes["G"][0] if "G" in shapes else None,
    }


def _as_vector(name: str, array: Any, size: int | None, batch: Shape, xp: Any) -> Any:
    """The array with its entries along the last axis."""
    shape = tuple(array.shape)
    if not shape:
        return xp.broadcast_to(array, (size or 0,))
    if size is None or shape[-1] == size:
        return array
    is_column = _is_column(array, size)
    if name in WEIGHTS and shape[-1] == 1:  # One number for all of a problem's rows.
        if not is_column:
            return xp.broadcast_to(array, (*shape[:-1], size))
        if batch[-1:] == (size,) and len(shape) <= len(batch) + 1:
            raise ValueError(
                f"{name} has shape {shape}, which is ambiguous: it may hold a number for each row"
                f" or for each problem. Give it a last axis of {size} entries"
            )
    if is_column:
        return array[..., 0]
    raise ValueError(
        f"{name} has shape {shape}; expected (..., {size}), an entry for each"
        f" {_MEANING[ALONG[name]]}"
    )


def widened(batch: Shape, name: str, shape: Shape, rank: int) -> Shape:
    """`batch`, broadcast with the batch axes of an input whose items have `rank` axes."""
    own = shape[: len(shape) - rank]
    if not own or (len(own) == len(batch) and own == batch):
        return batch
    axes = max(len(own), len(batch))
    pairs = list(zip(*((1,) * (axes - len(each)) + each for each in (batch, own)), strict=True))
    if any(old != new and 1 not in (old, new) for old, new in pairs):
        raise ValueError(
            f"{name} has shape {shape}; expected its batch axes {own} to broadcast with {batch},"
            " those of the inputs before it"
        )
    return tuple(new if old == 1 else old for old, new in pairs)


def _with_one_batch_axis(array: Any, rank: int, batch: Shape, xp: Any) -> Any:
    split = len(array.shape) - rank
    own, item = tuple(array.shape[:split]), tuple(array.shape[split:])
    if math.prod(own) == 1:
        return array.reshape((1, *item))
    return xp.broadcast_to(array, batch + item).reshape((math.prod(batch), *item))
