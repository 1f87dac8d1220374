"""Sparse inputs: SciPy's matrices, and batches of values that share a pattern."""

import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pliant import _core
from pliant._pickling import Versioned

_INT32 = np.dtype(np.int32)


@dataclass(frozen=True, eq=False)
class SparseBatch(Versioned):
    """Sparse matrices with one pattern, to pass as Q, A or G.

    Attributes:
        pattern: A SciPy CSR matrix. Its own values are not read.
        values: `values[..., k]` is the k-th stored entry; leading axes are batch axes.
    """

    pattern: Any
    values: Any


class Compressed(NamedTuple):
    """A sparse input as C++ reads it. The lengths agree; C++ checks the indices themselves."""

    starts: NDArray[np.int32]
    indices: NDArray[np.int32]
    values: Any
    rows: int
    cols: int
    by_columns: bool


def is_scipy_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # Whoever holds such a matrix has imported it.
    return sparse is not None and sparse.issparse(value)


@lru_cache(maxsize=32)
def is_by_columns(kind: type) -> bool | None:
    """True for SciPy's CSC types and False for its CSR types, which C++ reads in place."""
    sparse = sys.modules.get("scipy.sparse")
    if sparse is None:
        return None
    if issubclass(kind, sparse.csr_matrix | sparse.csr_array):
        return False
    return issubclass(kind, sparse.csc_matrix | sparse.csc_array) or None


def compress(name: str, matrix: Any) -> Compressed:
    """A SciPy matrix or a SparseBatch, with its values as given and not yet counted."""
    if isinstance(matrix, SparseBatch):
        pattern = matrix.pattern
        if not is_scipy_sparse(pattern) or pattern.format != "csr":
            raise TypeError(
                f"{name}'s pattern is a {type(pattern).__name__}; expected a SciPy CSR matrix,"
                " whose stored entries give the order of the values"
            )
        return _with_values(name, pattern, matrix.values)
    if matrix.ndim > 2:
        raise ValueError(f"{name} is sparse with {matrix.ndim} axes; a batch is a SparseBatch")
    _check_size(name, matrix)
    # SciPy sums duplicates in the matrix's own dtype, which for booleans is not addition.
    if matrix.format not in ("csr", "csc") or matrix.dtype.kind != "f":
        matrix = _canonical(name, matrix)
    return _with_values(name, matrix, matrix.data)


def _check_size(name: str, matrix: Any) -> None:
    if max(matrix.shape) > _core.MAX_DIMENSION:
        raise ValueError(
            f"{name} has shape {matrix.shape}; the limit is {_core.MAX_DIMENSION} variables and"
            " rows together"
        )


def _canonical(name: str, matrix: Any) -> Any:
    """The matrix as CSR. SciPy's conversions trust their input, so it is checked first."""
    try:
        matrix = matrix.copy()  # This runs the checks of the constructor.
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format(full_check=True)
        matrix = matrix.tocsr()
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}") from error
    matrix.sum_duplicates()
    return matrix


def _with_values(name: str, matrix: Any, values: Any) -> Compressed:
    rows, cols = (1, *matrix.shape)[-2:]
    by_columns = matrix.format == "csc"
    starts, indices = _int32(name, matrix.indptr), _int32(name, matrix.indices)
    outer, pointers = ("column", cols + 1) if by_columns else ("row", rows + 1)
    if starts.shape != (pointers,):
        raise ValueError(f"{name}'s {outer} pointer has {starts.size} entries; expected {pointers}")
    if indices.shape != matrix.data.shape:
        raise ValueError(f"{name} has {matrix.data.size} values for {indices.size} indices")
    return Compressed(starts, indices, values, rows, cols, by_columns)


def _int32(name: str, indices: NDArray[Any]) -> NDArray[np.int32]:
    if indices.dtype is _INT32 and indices.flags.carray:
        return indices
    narrow = np.array(indices, np.int32, order="C")
    if (narrow != indices).any():
        raise ValueError(f"{name} has the index {indices[narrow != indices][0]}, out of range")
    return narrow
