"""From data as people hold it to the plain arrays that C++ reads."""

import math
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pliant import _core
from pliant._result import Result
from pliant._shapes import ALONG, MATRICES, NAMES, START, Shape, arrange
from pliant._sparse import Compressed, SparseBatch, compress, is_scipy_sparse


def start_parts(warm_start: Any) -> tuple[Any, ...]:
    """x, y, z and z_box of a warm start; None for each that is absent."""
    if warm_start is None:
        return (None,) * 4
    if isinstance(warm_start, Result):
        return warm_start._parts()
    expected = "expected an earlier result, or (x, y, z, z_box) with None for any part left out"
    if not isinstance(warm_start, tuple | list):
        raise TypeError(f"warm_start is a {type(warm_start).__name__}; {expected}")
    if len(warm_start) != 4:
        raise ValueError(f"warm_start has {len(warm_start)} parts; {expected}")
    if all(isinstance(part, Real) for part in warm_start):
        raise TypeError(f"warm_start is a sequence of four numbers; {expected}")
    return tuple(warm_start)


def make_plain(inputs: Sequence[Any]) -> tuple[tuple[Any, ...], Shape, bool]:
    """The inputs (in the order of NAMES) made plain, the batch's shape, and whether in float32."""
    given = {name: value for name, value in zip(NAMES, inputs, strict=True) if value is not None}
    _check_labels(given)
    read = {name: _read(name, value) for name, value in given.items()}
    single = is_single_precision(read)
    dtype = np.dtype(np.float32 if single else np.float64)
    batch, arranged = arrange({name: _cast(name, value, dtype) for name, value in read.items()})
    return tuple(map(arranged.get, NAMES)), batch, single


def real_array(name: str, value: Any) -> NDArray[Any]:
    """The value as an ndarray of real numbers, not copied if it is one. Errors name it."""
    if type(value) is not np.ndarray and _is_masked(value):
        raise TypeError(f"{name} is a masked array; expected plain numbers, as from .filled()")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    except (TypeError, RuntimeError) as error:
        raise TypeError(f"{name} cannot be read as an array: {error}") from error
    if array.dtype.kind == "O":
        for entry in array.flat:
            if not isinstance(entry, Real | Decimal | np.bool_):
                raise TypeError(f"{name} holds a {type(entry).__name__}; expected real numbers")
        try:
            return array.astype(np.float64)
        except OverflowError as error:
            raise ValueError(f"{name} holds a number too large for float64") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} has dtype {array.dtype}; expected real numbers")
    return array


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the first line of the stack that is not Pliant's."""
    level, frame, package = 1, sys._getframe(), os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_triangular() -> None:
    warn_caller(
        "Q is triangular, and Pliant reads it as (Q + Qᵀ)/2. If it is one half of a symmetric"
        " matrix, pass the whole matrix"
    )


def _is_masked(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_is_masked(item) for item in value if not isinstance(item, float | int))
    masked = sys.modules.get("numpy.ma")
    return masked is not None and isinstance(value, masked.MaskedArray)


def _read(name: str, value: Any) -> Any:
    """A float, an ndarray of any real dtype, or a Compressed."""
    if isinstance(value, SparseBatch) or is_scipy_sparse(value):
        if name in MATRICES:
            matrix = compress(name, value)
            return matrix._replace(values=real_array(name, matrix.values))
        if isinstance(value, SparseBatch):
            raise TypeError(f"{name} is a SparseBatch, which only Q, A and G may be")
        value = value.toarray()
    array = real_array(name, value)
    return float(array) if array.ndim == 0 else array


def is_single_precision(inputs: Mapping[str, Any]) -> bool:
    """NumPy's promotion of the problem's arrays. Scalars, empty blocks and starts have no say."""
    arrays = [
        value.values if isinstance(value, Compressed) else value
        for name, value in inputs.items()
        if name not in START and not isinstance(value, float)
    ]
    dtypes = [array.dtype for array in [each for each in arrays if each.size] or arrays]
    return any(dtype.kind == "f" for dtype in dtypes) and np.result_type(*dtypes).itemsize <= 4


def _cast(name: str, value: Any, dtype: np.dtype[Any]) -> Any:
    if isinstance(value, float):
        return value
    if isinstance(value, Compressed):
        values = _converted(value.values, dtype)
        if values.strides[-1:] != (dtype.itemsize,):
            values = np.require(values, requirements="C")
        return value._replace(values=values)
    if name in MATRICES and math.prod(value.shape[-2:]) > _core.MAX_ENTRIES:
        raise ValueError(
            f"{name} has shape {value.shape}; the limit is {_core.MAX_ENTRIES} entries in each"
            " problem, so pass it as a sparse matrix"
        )
    return _converted(value, dtype)


def _converted(array: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if array.dtype == dtype and array.flags.aligned:
        return array.view(dtype)  # An explicit native byte order becomes the implicit one.
    # A broadcast array stays one, rather than being written out.
    distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    with np.errstate(over="ignore"):
        return np.broadcast_to(distinct.astype(dtype), array.shape)


def _check_labels(inputs: Mapping[str, Any]) -> None:
    """pandas objects are read by position, so their labels must not say otherwise."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return
    first: dict[str, tuple[str, Any]] = {}
    for name, value in inputs.items():
        if name == "gamma" or not isinstance(value, pandas.Series | pandas.DataFrame):
            continue
        along = {"Q": "nn", "A": "mn", "G": "pn"}.get(name) or ALONG[name]
        axes = value.axes[:1] if name in ALONG and value.shape[1:] == (1,) else value.axes
        for size, labels in zip(reversed(along), reversed(axes), strict=False):
            other, expected = first.setdefault(size, (name, labels))
            if not labels.equals(expected) and set(labels) == set(expected):
                raise ValueError(
                    f"{name} has the labels of {other} in another order; Pliant reads by"
                    " position, so reindex it"
                )
