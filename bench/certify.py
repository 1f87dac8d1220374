"""Judges an answer from the problem's data alone, trusting nothing that the solver reports."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from pliant import Result, Status
from problems import Array, Problem, batch_size, complete, pick


class Errors(NamedTuple):
    """Absolute errors, as qpbenchmark defines them, extended to penalties and conflicts."""

    primal: float
    dual: float
    gap: float
    sign: float  # A multiplier past its cap, or pushing against a limit that is absent.
    closest: float  # The relative gradient of the violation; zero unless judged as relaxed.

    def worst(self) -> float:
        return max(self) if np.isfinite(self).all() else np.inf


def size(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0))


def errors(
    problem: Problem,
    result: Result[Any],
    index: Any = (),
    relaxed: bool = False,
    touching: float = 1e-6,
) -> Errors:
    """The errors of answer `index` to one problem.

    If `relaxed`, x must violate the rows least, and solve the QP shifted by that violation. A hard
    row may then push back if it is within a relative `touching` of its limit.
    """
    q = complete(problem)
    x = result.x[index].astype(float)
    force = np.r_[result.y[index], result.z[index], result.z_box[index]].astype(float)
    if not (np.isfinite(x).all() and np.isfinite(force).all()):
        return Errors(*[np.inf] * 5)
    n = len(x)
    if any(sp.issparse(q[name]) for name in "QAG"):
        rows = sp.vstack([sp.csr_matrix(q["A"]), sp.csr_matrix(q["G"]), sp.eye(n)], "csr")
    else:
        rows = np.vstack([q["A"], q["G"], np.eye(n)])
    low, high = np.r_[q["b"], q["l"], q["lb"]], np.r_[q["b"], q["h"], q["ub"]]
    compliance = np.r_[q["eq_compliance"], q["ineq_compliance"], np.zeros(n)]
    cap = np.where(compliance > 0, np.r_[q["eq_cap"], q["ineq_cap"], np.zeros(n)], np.inf)
    value = rows @ x
    closest = 0.0
    if relaxed:
        gives = (compliance > 0) & np.isinf(cap)
        shift = np.where(gives, value - np.clip(value, low, high), 0)
        near = np.where(compliance == 0, touching * (1 + abs(value)), -np.inf)
        walls = [rows[high - value <= near], -rows[value - low <= near]]
        closest = _violation_gradient(rows, shift / np.where(gives, compliance, 1), walls)
        low, high = low + shift, high + shift
    value = value - q["gamma"] * compliance * force
    excess = value - np.clip(value, low, high)
    yielded = np.isfinite(cap) & (force * np.sign(excess) >= cap * (1 - 1e-6))
    value = np.where(yielded, value - excess, value)
    limit = np.where(force > 0, high, low)
    absent = np.isinf(limit)
    stationarity = np.asarray(q["Q"] @ x).ravel() + q["c"] + rows.T @ force
    gap = x @ stationarity + force @ (np.where(absent, 0, limit) - value)
    sign = max(size(force[absent]), size(np.maximum(abs(force) - cap, 0)))
    return Errors(size(excess[~yielded]), size(stationarity), abs(float(gap)), sign, closest)


def _violation_gradient(rows: Any, pull: Array, walls: list[Any]) -> float:
    """What is left of the violation's gradient once the touching hard rows have pushed back."""
    gradient = rows.T @ pull
    normals = np.vstack([wall.toarray() if sp.issparse(wall) else wall for wall in walls])
    if len(normals):
        push, _ = scipy.optimize.nnls(normals.T, -gradient, maxiter=50 * len(normals))
        gradient = gradient + normals.T @ push
    return size(gradient) / max(1.0, size(abs(rows).T @ abs(pull)))


def worst_in_batch(batch: Problem, result: Result[Any], expected: Status | None = None) -> float:
    """The largest error in a batch. Infinite if a status is not the one expected, or no answer."""
    allowed = [Status.SOLVED, Status.RELAXED] if expected is None else [expected]
    if not np.isin(result.status, allowed).all():
        return np.inf
    return max(
        errors(pick(batch, i), result, i, relaxed=result.status[i] == Status.RELAXED).worst()
        for i in range(batch_size(batch))
    )


def _hard_rows_alone(q: Problem) -> Problem:
    """The hard rows made elastic, and the others dropped."""
    equal, hard = q["eq_compliance"] == 0, q["ineq_compliance"] == 0
    kept = {k: q[k] for k in ("Q", "c", "lb", "ub")}
    return kept | {k: q[k][equal] for k in "Ab"} | {k: q[k][hard] for k in "Glh"}


def _hard_rows_shifted(q: Problem, x: Array) -> Problem:
    """The hard rows moved just far enough to hold at x."""
    value = q["G"] @ x
    shift = np.where(q["ineq_compliance"] == 0, value - value.clip(q["l"], q["h"]), 0)
    b = np.where(q["eq_compliance"] == 0, q["A"] @ x, q["b"])
    return q | dict(b=b, l=q["l"] + shift, h=q["h"] + shift)


def _gradient_of_hard_violation(q: Problem, x: Array, touching: float) -> float:
    hard = _hard_rows_alone(q)
    y, z = np.zeros(len(hard["b"])), np.zeros(len(hard["h"]))
    point: Any = SimpleNamespace(x=x, y=y, z=z, z_box=np.zeros_like(x))
    return errors(hard, point, relaxed=True, touching=touching).closest


def holds(problem: Problem, result: Result[Any], index: Any = ()) -> bool:
    """Whether an answer is what its status promises: SOLVED, RELAXED or INFEASIBLE.

    The tolerance is 1e-6, relative to the largest force wherever multipliers take part. In float32
    it is 1e-3, and relative to the size of x too.
    """
    status, q, x = result.status[index], complete(problem), result.x[index].astype(float)
    if status not in (Status.SOLVED, Status.RELAXED, Status.INFEASIBLE):
        return False
    float32 = result.x.dtype == np.float32
    tolerance, reach = (1e-3, max(1, size(x))) if float32 else (1e-6, 1)
    closeness = tolerance
    if status == Status.INFEASIBLE:
        if float32:  # A hard conflict drives x so far out that merely rounding it can cost 1e-2.
            closeness = 3e-2
        if not _gradient_of_hard_violation(q, x, tolerance) <= closeness:
            return False
        q = _hard_rows_shifted(q, x)
    found = errors(q, result, index, status != Status.SOLVED, tolerance)
    force = max(1, *map(size, (q["c"], result.y[index], result.z[index], result.z_box[index])))
    scales = Errors(reach, force, force * reach, force, closest=closeness / tolerance)
    return bool(np.isfinite(found).all() and (np.divide(found, scales) <= tolerance).all())
