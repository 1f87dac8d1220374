"""Pliant as a QP solver of CVXPY: `problem.solve(solver=pliant.cvxpy.Pliant())`."""

import time
from typing import Any, NamedTuple

from pliant._extras import needs_extra
from pliant._limits import limits_exclude_every_point
from pliant._result import Result, Status
from pliant._solver import Solver

with needs_extra("cvxpy", "CVXPY"):
    from cvxpy import settings as keys
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

__all__ = ["Pliant"]

_STATUSES = {
    Status.SOLVED: keys.OPTIMAL,
    Status.RELAXED: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.MAX_ITERATIONS: keys.USER_LIMIT,
}

_CITATION = """
@unpublished{papatheodorou_elastic_odyn,
  author = {Papatheodorou, Aristotelis and Rojas, Jose and Havoutis, Ioannis and Mastalli, Carlos},
  title = {Elastic {Odyn}: Differentiable Optimization for Infeasible Control and Learning in
           Robotics},
  note = {The method that Pliant implements}
}
"""


class _Outcome(NamedTuple):
    status: str  # CVXPY's.
    result: Result[Any]
    seconds: float


class Pliant(QpSolver):
    """Solves CVXPY's QPs and LPs.

    `problem.solve` passes on the keywords of `pliant.Settings`, and `closest=True`, with which
    conflicting constraints give the closest feasible solution, as "optimal_inaccurate".
    `problem.solver_stats.extra_stats` is the `pliant.Result`.
    """

    BOUNDED_VARIABLES = True

    # CVXPY forgets its compiled problem and the warm start when handed a solver that differs.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "PLIANT"

    def import_solver(self) -> None:
        """Importing this module has done it."""

    def cite(self, data: Any) -> str:
        return _CITATION

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> _Outcome:
        settings = dict(solver_opts)
        closest = settings.pop("closest", False)
        settings.pop("use_quad_obj", None)  # It is meant for CVXPY's compiler.
        solver = Solver(verbose=bool(verbose), **settings)
        cache = {} if solver_cache is None else solver_cache
        kept, start = cache.get(self.name(), (solver, None))
        if kept.settings == solver.settings:
            solver = kept

        rows = dict(A=data[keys.A], G=data[keys.F])
        limits = dict(
            b=data[keys.B], h=data[keys.G], lb=data[keys.LOWER_BOUNDS], ub=data[keys.UPPER_BOUNDS]
        )
        began = time.perf_counter()
        result = solver.solve(
            data[keys.P], data[keys.Q], **rows, **limits, warm_start=start if warm_start else None
        )
        if result.status == Status.UNBOUNDED and not closest:
            # That is Pliant's verdict also where the rows conflict, and CVXPY's only where not.
            feasibility = solver.solve(None, 0 * data[keys.Q], **rows, **limits)
            if feasibility.status == Status.RELAXED:
                result = feasibility
        seconds = time.perf_counter() - began

        ended = Status(int(result.status))
        cache[self.name()] = solver, result if ended <= Status.RELAXED else None
        if ended == Status.RELAXED and closest:
            return _Outcome(keys.OPTIMAL_INACCURATE, result, seconds)
        if ended == Status.INVALID_INPUT and limits_exclude_every_point(**limits):
            return _Outcome(keys.INFEASIBLE, result, seconds)
        if ended not in _STATUSES:
            raise SolverError(f"Pliant ended with {result.explain()}")
        return _Outcome(_STATUSES[ended], result, seconds)

    def invert(self, solution: _Outcome, inverse_data: Any) -> Solution:
        status, result, seconds = solution
        statistics = {
            keys.SOLVE_TIME: seconds,
            keys.NUM_ITERS: int(result.iterations),
            keys.EXTRA_STATS: result,
        }

        def duals(of_a: Any, of_g: Any) -> dict[int, Any]:
            # Copies, or a change to a dual value would reach the next warm start.
            return {
                **get_dual_values(of_a.copy(), extract_dual_value, inverse_data[self.EQ_CONSTR]),
                **get_dual_values(of_g.copy(), extract_dual_value, inverse_data[self.NEQ_CONSTR]),
            }

        if status in keys.SOLUTION_PRESENT:
            value = float(result.objective) + inverse_data[keys.OFFSET]
            primal = {self.VAR_ID: result.x.copy()}
            return Solution(status, value, primal, duals(result.y, result.z), statistics)
        if result.status == Status.RELAXED:  # The least violations are a Farkas certificate.
            certificate = duals(result.eq_violation, result.ineq_violation)
            return failure_solution(status, statistics, certificate)
        return failure_solution(status, statistics)
