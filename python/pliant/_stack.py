"""From problems of qpsolvers, with any numbers of rows, to one batch."""

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pliant._inputs import real_array
from pliant._result import Result
from pliant._sparse import SparseBatch


def stack(problems: Iterable[Any], warm_start: Result[Any] | None = None) -> dict[str, Any]:
    """The keywords of `pliant.solve` that state these `qpsolvers.Problem`s as one batch.

    They need the same number of variables. A problem with fewer rows than another is padded, after
    its own, with rows that every x meets. A matrix is sparse if any problem's is.

    Args:
        warm_start: The result of an earlier stack of as many problems, with any numbers of rows.
    """
    read = [_read(k, problem) for k, problem in enumerate(problems)]
    if not read:
        raise ValueError("problems is empty; expected at least one")
    n = read[0]["q"].size
    for k, problem in enumerate(read):
        _check_shapes(k, problem, n)
    m, p = (max(_rows(problem[name]) for problem in read) for name in "AG")

    def matrices(name: str, rows: int) -> Any:
        given = [problem[name] for problem in read]
        if any(map(sp.issparse, given)):
            return _with_one_pattern(given, (rows, n))
        return _padded(given, (rows, n), 0)

    def vectors(name: str, size: int, padding: float) -> NDArray[Any]:
        return _padded([problem[name] for problem in read], (size,), padding)

    batch = {"Q": matrices("P", n), "c": vectors("q", n, 0)}
    if m:
        batch |= {"A": matrices("A", m), "b": vectors("b", m, 0)}
    if p:
        batch |= {"G": matrices("G", p), "h": vectors("h", p, inf)}
    for name, padding in (("lb", -inf), ("ub", inf)):
        if any(problem[name] is not None for problem in read):
            batch[name] = vectors(name, n, padding)
    if warm_start is not None:
        batch["warm_start"] = _fitted(warm_start, len(read), n, m, p)
    return batch


def _rows(matrix: Any) -> int:
    return 0 if matrix is None else matrix.shape[0]


def _read(k: int, problem: Any) -> dict[str, Any]:
    if not hasattr(problem, "unpack"):
        raise TypeError(f"problem {k} is a {type(problem).__name__}; expected a qpsolvers.Problem")
    read = dict(zip(("P", "q", "G", "h", "A", "b", "lb", "ub"), problem.unpack(), strict=True))
    for name, value in read.items():
        if value is not None and not sp.issparse(value):
            read[name] = real_array(f"{name} of problem {k}", value)
    for matrix, vector in ("Ab", "Gh"):
        if (read[matrix] is None) != (read[vector] is None):
            raise ValueError(f"problem {k} has only one of {matrix} and {vector}")
    # As in `pliant.solve`, a number stands for every entry.
    n = read["q"].size
    for name, size in dict(q=n, b=_rows(read["A"]), h=_rows(read["G"]), lb=n, ub=n).items():
        if read[name] is not None and read[name].ndim == 0:
            read[name] = np.broadcast_to(read[name], size)
    return read


def _check_shapes(k: int, problem: dict[str, Any], n: int) -> None:
    m, p = _rows(problem["A"]), _rows(problem["G"])
    shapes = dict(q=(n,), P=(n, n), A=(m, n), b=(m,), G=(p, n), h=(p,), lb=(n,), ub=(n,))
    for name, shape in shapes.items():
        if problem[name] is not None and problem[name].shape != shape:
            raise ValueError(
                f"{name} of problem {k} has shape {problem[name].shape}; expected {shape}"
            )


def _common_dtype(arrays: Iterable[Any]) -> np.dtype[Any]:
    return np.result_type(np.float32, *{each.dtype for each in arrays if each is not None})


def _padded(arrays: list[Any], shape: tuple[int, ...], padding: float) -> NDArray[Any]:
    batch = np.full((len(arrays), *shape), padding, _common_dtype(arrays))
    for place, array in zip(batch, arrays, strict=True):
        if array is not None:
            place[: len(array)] = array
    return batch


def _with_one_pattern(matrices: list[Any], shape: tuple[int, int]) -> SparseBatch:
    given = {k: sp.coo_matrix(matrix) for k, matrix in enumerate(matrices) if matrix is not None}
    places = {k: np.ravel_multi_index((each.row, each.col), shape) for k, each in given.items()}
    stored = np.unique(np.concatenate(list(places.values())))
    values = np.zeros((len(matrices), stored.size), _common_dtype(matrices))
    for k, matrix in given.items():
        np.add.at(values[k], np.searchsorted(stored, places[k]), matrix.data)
    rows, columns = np.unravel_index(stored, shape)
    starts = np.searchsorted(rows, np.arange(shape[0] + 1))
    return SparseBatch(sp.csr_matrix((np.ones(stored.size), columns, starts), shape), values)


def _fitted(start: Result[Any], count: int, n: int, m: int, p: int) -> tuple[Any, ...]:
    """Rows that are new start with no multiplier."""
    if not isinstance(start, Result):
        raise TypeError(f"warm_start is a {type(start).__name__}; expected a pliant.Result")
    if start.x.shape != (count, n):
        raise ValueError(f"warm_start.x has shape {start.x.shape}; expected {(count, n)}")
    y, z = (
        np.pad(part[:, :rows], ((0, 0), (0, max(rows - part.shape[1], 0))))
        for part, rows in ((start.y, m), (start.z, p))
    )
    return start.x, y, z, start.z_box
