"""What `Result.explain` keeps of a call, to look at its rows again."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from pliant import _core
from pliant._inputs import make_plain
from pliant._result import Result
from pliant._settings import Settings

_MATRICES = (0, 2, 4)  # Q, A and G among the inputs.
_MOST_ENTRIES = 100_000  # Larger matrices would dwarf the result that kept them alive.


def without_large_matrices(problem: tuple[Any, ...], result: Result[Any]) -> Sequence[Any]:
    """The problem's inputs, with weak references to the matrices if they are large."""
    if (result.x.size + result.y.size + result.z.size) * result.x.shape[-1] <= _MOST_ENTRIES:
        return problem
    kept = list(problem)
    for k in _MATRICES:
        if hasattr(problem[k], "shape") and type(problem[k]).__weakrefoffset__:
            kept[k] = weakref.ref(problem[k])
    return kept


def name_rows(problem: Sequence[Any], settings: Settings, x: Any, index: int) -> str:
    """Names the rows that were taken as constant or dependent."""
    inputs = list(problem)
    for k in _MATRICES:
        if isinstance(inputs[k], weakref.ref):
            inputs[k] = inputs[k]()
            if inputs[k] is None:
                return ""
    plain, _, _ = make_plain((*inputs, x, None, None, None))
    return _core.name_simplified_rows(plain, x.dtype == np.float32, index, settings)
