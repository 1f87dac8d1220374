"""Problems and batches as dictionaries: the keyword arguments of `pliant.solve`."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Problem = dict[str, Any]
Array = NDArray[Any]

RANKS = dict.fromkeys("QAG", 2) | dict.fromkeys(
    ("c", "b", "h", "l", "lb", "ub", "eq_compliance", "ineq_compliance", "eq_cap", "ineq_cap"), 1
)


def _is_batched(name: str, value: Any) -> bool:
    return name in RANKS and np.ndim(value) > RANKS[name]


def batch_size(batch: Problem) -> int:
    return max((len(value) for name, value in batch.items() if _is_batched(name, value)), default=1)


def pick(batch: Problem, index: Any) -> Problem:
    """One problem of a batch, or several; shared inputs pass through."""
    return {k: value[index] if _is_batched(k, value) else value for k, value in batch.items()}


def densify(problem: Problem) -> Problem:
    return {k: value.toarray() if sp.issparse(value) else value for k, value in problem.items()}


def cast(batch: Problem, dtype: type) -> Problem:
    return {k: value.astype(dtype) if k in RANKS else value for k, value in batch.items()}


def without_padding(problem: Problem) -> Problem:
    """One dense problem, less the rows that only give it the shape of its batch."""
    q = complete(problem)
    equalities, limited = q["A"].any(axis=1), np.isfinite(q["l"]) | np.isfinite(q["h"])
    q |= {k: q[k][equalities] for k in ("A", "b", "eq_compliance", "eq_cap")}
    return q | {k: q[k][limited] for k in ("G", "l", "h", "ineq_compliance", "ineq_cap")}


def complete(problem: Problem) -> Problem:
    """One problem in float64, with every block present, Q symmetric and absent limits infinite."""
    n = len(problem["c"])
    given = {k: value for k, value in problem.items() if value is not None}
    A, G = (given.get(k, np.zeros((0, n))).astype(float) for k in "AG")
    Q = given["Q"].astype(float)
    m, p = A.shape[0], G.shape[0]
    full = {"Q": (Q + Q.T) / 2, "c": given["c"].astype(float), "A": A, "G": G}
    for name, size, default in (
        ("b", m, 0),
        ("l", p, -np.inf),
        ("h", p, np.inf),
        ("lb", n, -np.inf),
        ("ub", n, np.inf),
        ("eq_compliance", m, 1),
        ("ineq_compliance", p, 1),
        ("eq_cap", m, np.inf),
        ("ineq_cap", p, np.inf),
    ):
        value = np.broadcast_to(given.get(name, default), size).astype(float)
        unlimited = np.isinf(default) & (abs(value) >= 1e20)
        full[name] = np.where(unlimited, np.copysign(np.inf, value), value)
    return full | {"gamma": given.get("gamma", 0.0)}
