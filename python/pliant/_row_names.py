"""What `Result.explain` keeps of a call, to look at its rows again."""

import weakref
from typing import Any

import numpy as np

from pliant import _core
from pliant._inputs import make_plain
from pliant._result import Result
from pliant._settings import Settings

_MATRICES = (0, 2, 4)  # Q, A and G among the inputs.
_MOST_ENTRIES = 100_000  # Larger matrices would dwarf the result that kept them alive.


class RowNamer:
    """Names the rows that were taken as constant or dependent."""

    __slots__ = ("_inputs", "_settings")

    def __init__(self, inputs: tuple[Any, ...], settings: Settings, result: Result[Any]) -> None:
        self._inputs, self._settings = list(inputs[:-4]), settings  # Without the warm start.
        if (result.x.size + result.y.size + result.z.size) * result.x.shape[-1] > _MOST_ENTRIES:
            for k in _MATRICES:
                if hasattr(inputs[k], "shape") and type(inputs[k]).__weakrefoffset__:
                    self._inputs[k] = weakref.ref(inputs[k])

    def __call__(self, x: Any, index: int) -> str:
        inputs = list(self._inputs)
        for k in _MATRICES:
            if isinstance(inputs[k], weakref.ref):
                inputs[k] = inputs[k]()
                if inputs[k] is None:
                    return ""
        plain, _, _ = make_plain((*inputs, x, None, None, None))
        return _core.name_simplified_rows(plain, x.dtype == np.float32, index, self._settings)
