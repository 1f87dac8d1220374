"""Limits that no point can meet: invalid input to Pliant, but infeasibility to other tools."""

from math import inf
from typing import Any

import numpy as np

_NO_LIMIT = 1e20


def limits_exclude_every_point(b: Any, h: Any, lb: Any, ub: Any) -> bool:
    """Whether bounds cross, or a limit is infinite on the wrong side. Any may be None."""
    b, h, lb, ub = (
        np.asarray(absent if limit is None else limit, dtype=float)
        for limit, absent in ((b, 0), (h, inf), (lb, -inf), (ub, inf))
    )
    impossible = (np.isinf(b), h <= -_NO_LIMIT, lb >= _NO_LIMIT, ub <= -_NO_LIMIT, lb > ub)
    return any(each.any() for each in impossible)
