"""Importing this module makes "pliant" a solver of qpsolvers, and so of pink and mink."""

import time
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from pliant._extras import needs_extra
from pliant._limits import limits_exclude_every_point
from pliant._result import Result, Status
from pliant._settings import Settings
from pliant._solver import solve

with needs_extra("qpsolvers", "qpsolvers"):
    import qpsolvers

from pliant._stack import stack  # It needs SciPy, which qpsolvers brings.

__all__ = ["solve_problem", "stack", "unstack"]

_NAME = "pliant"
_ELASTICITY = ("gamma", "eq_compliance", "ineq_compliance", "eq_cap", "ineq_cap")
_KEYWORDS = ("closest", *_ELASTICITY, *(field.name for field in fields(Settings)))
_DEFAULTS = Settings()


def solve_problem(
    problem: qpsolvers.Problem,
    initvals: Any = None,
    verbose: bool = False,
    *,
    closest: bool = False,
    **keywords: Any,
) -> qpsolvers.Solution:
    """What qpsolvers calls for `solver="pliant"`.

    Args:
        initvals: A guess at x or, better, an earlier `Solution`.
        closest: If the rows conflict, the closest feasible solution counts as found.
        **keywords: gamma, the compliances, the caps and the settings of `pliant.solve`.

    Returns:
        A solution whose `extras` are those of `unstack`, and the `pliant.Result` as "result".

    Raises:
        ParamError: A wrong keyword or setting.
        ProblemError: A wrong shape, a number that is not finite, or a P that is not convex.
    """
    _check_keywords({"verbose": verbose, **keywords})
    P, q, G, h, A, b, lb, ub = problem.unpack()
    start = _warm_start(initvals, np.size(q))
    began = time.perf_counter()
    try:
        result = solve(
            P, q, A, b, G, h, lb=lb, ub=ub, warm_start=start, verbose=verbose, **keywords
        )
    except (TypeError, ValueError) as error:
        raise qpsolvers.ProblemError(f"{error} (in Pliant, P is Q and q is c)") from error
    seconds = time.perf_counter() - began
    if result.status.ndim:
        raise qpsolvers.ProblemError(
            f"the inputs have the batch axes {result.status.shape}; qpsolvers takes one problem at"
            " a time, so pass a batch to pliant.solve"
        )
    if result.status == Status.NONCONVEX or (
        result.status == Status.INVALID_INPUT and not limits_exclude_every_point(b, h, lb, ub)
    ):
        raise qpsolvers.ProblemError(result.explain())
    solution = _solution(problem, result, (), closest)
    solution.extras["result"] = result
    solution.build_time, solution.solve_time = 0.0, seconds
    return solution


def unstack(
    problems: Iterable[qpsolvers.Problem], result: Result[Any], *, closest: bool = False
) -> list[qpsolvers.Solution]:
    """A solution for each of the problems that `stack` was given, without the padding.

    A problem is found if it is SOLVED, or RELAXED with `closest`. Each solution's `extras` hold
    "status", "iterations", "eq_violation" and "ineq_violation".
    """
    problems = list(problems)
    if result.status.shape != (len(problems),):
        raise ValueError(
            f"the result's batch has shape {result.status.shape}; expected ({len(problems)},), an"
            " answer for each problem"
        )
    return [_solution(problem, result, (k,), closest) for k, problem in enumerate(problems)]


def _check_keywords(keywords: dict[str, Any]) -> None:
    for name in keywords:
        if name not in _KEYWORDS:
            raise qpsolvers.ParamError(
                f"{name} is not a keyword of Pliant's; expected one of {', '.join(_KEYWORDS)}"
            )
    try:
        _DEFAULTS.updated(**{key: keywords[key] for key in keywords if key not in _ELASTICITY})
    except (TypeError, ValueError) as error:
        raise qpsolvers.ParamError(str(error)) from error


def _warm_start(initvals: Any, n: int) -> tuple[Any, Any, Any, Any] | None:
    if initvals is None:
        return None
    if isinstance(initvals, qpsolvers.Solution):
        parts = (initvals.x, initvals.y, initvals.z, initvals.z_box)
        x, y, z, z_box = (part if part is not None and np.size(part) else None for part in parts)
        return x, y, z, z_box
    if np.size(initvals) != n:
        raise qpsolvers.ParamError(
            f"initvals has {np.size(initvals)} entries; expected {n}, one for each variable"
        )
    return np.ravel(initvals), None, None, None


def _solution(
    problem: qpsolvers.Problem, result: Result[Any], index: tuple[int, ...], closest: bool
) -> qpsolvers.Solution:
    m, p = (0 if rows is None else np.shape(rows)[0] for rows in (problem.A, problem.G))
    status = Status(int(result.status[index]))
    solution = qpsolvers.Solution(problem)
    solution.extras = {
        "status": status,
        "iterations": int(result.iterations[index]),
        "eq_violation": result.eq_violation[index][:m],
        "ineq_violation": result.ineq_violation[index][:p],
    }
    solution.found = status == Status.SOLVED or (bool(closest) and status == Status.RELAXED)
    if solution.found:
        bounded = problem.lb is not None or problem.ub is not None
        solution.x, solution.obj = result.x[index], float(result.objective[index])
        solution.y, solution.z = result.y[index][:m], result.z[index][:p]
        solution.z_box = result.z_box[index][: None if bounded else 0]
    return solution


qpsolvers.solvers.solve_function[_NAME] = solve_problem
for _names in (qpsolvers.available_solvers, qpsolvers.dense_solvers, qpsolvers.sparse_solvers):
    if _NAME not in _names:
        _names.append(_NAME)
