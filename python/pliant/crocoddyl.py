"""Pliant's elastic SQP as a solver of Crocoddyl's shooting problems."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pliant import sqp
from pliant._extras import needs_extra
from pliant.sqp._problem import Vector

with needs_extra("crocoddyl", "Crocoddyl"):
    import crocoddyl

__all__ = ["ActionStage", "SolverSQP", "to_problem"]

# What a Crocoddyl solver says of its last iteration. The next one overwrites it.
_REPORTS = (
    "xs", "us", "fs", "isFeasible", "cost", "merit", "stop", "d", "dV", "dPhi", "dVexp", "dPhiexp",
    "dfeas", "feas", "ffeas", "gfeas", "hfeas", "stepLength", "iter", "preg", "dreg",
)  # fmt: skip
_SETTINGS = ("th_stop", "constraint_compliance")
_REGULARIZATIONS = ("preg", "dreg", "x_reg", "u_reg")


class ActionStage(sqp.Stage):
    """A Crocoddyl action model and its data, as a stage."""

    def __init__(self, model: Any, data: Any, *, terminal: bool = False) -> None:
        self._model, self._data, self._state, self._terminal = model, data, model.state, terminal
        self.nx, self.ndx = self._state.nx, self._state.ndx
        self.nu = 0 if terminal else model.nu
        if self.nu:
            self.u_lb, self.u_ub = model.u_lb.copy(), model.u_ub.copy()

        # A model settles the sizes and limits of its constraints only when it is evaluated.
        self._calc(self._state.zero(), np.zeros(self.nu))
        self.nh, self.ng = (model.nh_T, model.ng_T) if terminal else (model.nh, model.ng)
        self.g_lb, self.g_ub = model.g_lb[: self.ng].copy(), model.g_ub[: self.ng].copy()

    def evaluate(self, x: Vector, u: Vector) -> sqp.Values:
        self._calc(x, u)
        data = self._data
        return sqp.Values(
            cost=data.cost,
            next=None if self._terminal else data.xnext,
            h=data.h[: self.nh] if self.nh else None,
            g=data.g[: self.ng] if self.ng else None,
        )

    def differentiate(self, x: Vector, u: Vector) -> sqp.Derivatives:
        if self._calculated_at != (x.tobytes(), u.tobytes()):
            self._calc(x, u)
        data = self._data
        self._model.calcDiff(data, *self._arguments(x, u))
        out = sqp.Derivatives(lx=data.Lx, lxx=data.Lxx, fx=None if self._terminal else data.Fx)
        if self.nu:
            out.lu, out.lxu, out.luu, out.fu = data.Lu, data.Lxu, data.Luu, data.Fu
        if self.nh:
            out.hx = _top_rows(data.Hx, self.nh, self._state.ndx)
            out.hu = _top_rows(data.Hu, self.nh, self.nu)
        if self.ng:
            out.gx = _top_rows(data.Gx, self.ng, self._state.ndx)
            out.gu = _top_rows(data.Gu, self.ng, self.nu)
        return out

    def integrate(self, x: Vector, dx: Vector) -> Any:
        return self._state.integrate(x, dx)

    def difference(self, start: Vector, end: Vector) -> Any:
        return self._state.diff(start, end)

    def difference_jacobians(self, start: Vector, end: Vector) -> Any:
        return self._state.Jdiff(start, end, crocoddyl.Jcomponent.both)

    def set_compliances(self, by_name: Mapping[str, float], default: sqp.ByCategory) -> set[str]:
        """Gives the rows of the named constraints their compliance. Returns the names it has."""
        manager = getattr(getattr(self._model, "differential", self._model), "constraints", None)
        if manager is None:
            return set()
        items = {entry.key(): entry.data() for entry in manager.constraints}
        equalities, inequalities = [], []
        for name, item in items.items():  # In the order of their rows.
            if not item.active or (self._terminal and not item.constraint.T_constraint):
                continue
            eq = default.terminal if self._terminal else default.path_equalities
            ineq = default.terminal if self._terminal else default.path_inequalities
            equalities += [by_name.get(name, eq)] * item.constraint.nh
            inequalities += [by_name.get(name, ineq)] * item.constraint.ng
        found = items.keys() & by_name.keys()
        if found:
            self.eq_compliance, self.ineq_compliance = equalities, inequalities
        return found

    def _arguments(self, x: Vector, u: Vector) -> tuple[Vector, ...]:
        return (x,) if self._terminal else (x, u)

    def _calc(self, x: Vector, u: Vector) -> None:
        self._calculated_at: tuple[bytes, bytes] | None = None
        self._model.calc(self._data, *self._arguments(x, u))
        self._calculated_at = (x.tobytes(), u.tobytes())


def _top_rows(matrix: Vector, rows: int, cols: int) -> Vector | None:
    """Crocoddyl flattens a single row or column, and leaves spare rows at a terminal node."""
    return matrix.reshape(-1, cols)[:rows] if cols else None


def to_problem(problem: Any) -> sqp.Problem:
    """A crocoddyl.ShootingProblem as it stands now, for pliant.sqp.Solver and its batches."""
    nodes = zip(problem.runningModels, problem.runningDatas, strict=True)
    stages = [ActionStage(model, data) for model, data in nodes]
    stages.append(ActionStage(problem.terminalModel, problem.terminalData, terminal=True))
    return sqp.Problem(problem.x0.copy(), stages)


class SolverSQP(crocoddyl.SolverAbstract):
    """Solves a crocoddyl.ShootingProblem with its constraints and control limits.

    It is used as Crocoddyl's own solvers are, callbacks included. `result` holds the status, what
    gave way, the multipliers and the history of the last solve. Setting an attribute that it
    does not use, such as `reg_min` or `alphas`, warns.
    """

    def __init__(
        self,
        problem: Any,
        *,
        constraint_compliance: Mapping[str, float] | None = None,
        **settings: Any,
    ) -> None:
        """Takes the settings of pliant.sqp.Solver, and compliances by the names of constraints."""
        if not isinstance(problem, crocoddyl.ShootingProblem):
            raise TypeError(
                f"problem is a {type(problem).__name__}; expected a crocoddyl.ShootingProblem"
            )
        super().__init__(problem)
        self.constraint_compliance = dict(constraint_compliance or {})
        self.result: sqp.Result | None = None
        self._solver = sqp.Solver(**{"exact_gains": False, **settings})
        self.th_stop = self._solver.settings.eps_abs
        self._eps_rel = self._solver.settings.eps_rel
        self._known_policy: dict[str, list[Vector]] | None = None
        self._keeps_eps_rel = "eps_rel" in settings

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "th_stop" and not getattr(self, "_keeps_eps_rel", True):
            self._eps_rel = 0.0  # Whoever sets it expects `stop` to get below it.
        if self._ignores(name):
            hint = "solve takes init_reg" if name in _REGULARIZATIONS else "see pliant.sqp.Settings"
            warnings.warn(f"SolverSQP does not use {name}; {hint}", stacklevel=2)
        super().__setattr__(name, value)

    def _ignores(self, name: str) -> bool:
        if name in _REGULARIZATIONS:
            return True
        if name.startswith("_") or name in (*_REPORTS, *_SETTINGS, "result"):
            return False
        # A subclass may keep attributes of its own.
        theirs = (crocoddyl.SolverIntro, crocoddyl.SolverBoxFDDP)
        return type(self) is SolverSQP or any(hasattr(solver, name) for solver in theirs)

    def __copy__(self) -> "SolverSQP":
        """A solver of the same problem object, with its own iterate and settings."""
        twin = self._twin(self.problem)
        twin.__dict__.update(vars(self), _solver=copy.copy(self._solver))
        twin.constraint_compliance = dict(self.constraint_compliance)
        return twin

    def copy(self) -> "SolverSQP":
        return self.__copy__()

    def __deepcopy__(self, memo: dict[int, Any]) -> "SolverSQP":
        """The same with a problem of its own. As in Crocoddyl, models and callbacks are shared."""
        problem = self.problem
        own = crocoddyl.ShootingProblem(problem.x0, problem.runningModels, problem.terminalModel)
        twin = memo[id(self)] = self._twin(own)
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        if self.result is not None and self.result.status != sqp.Status.INVALID_INPUT:
            own.calc(twin.xs, twin.us)
        return twin

    def _twin(self, problem: Any) -> "SolverSQP":
        twin = type(self).__new__(type(self))
        crocoddyl.SolverAbstract.__init__(twin, problem)
        twin._set(**{name: getattr(self, name) for name in (*_REPORTS, "th_stop")})
        twin.setCallbacks(self.getCallbacks())
        return twin

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            super().__setattr__(name, value)

    @property
    def K(self) -> list[Vector]:
        """Feedback gains with Crocoddyl's sign: u = us[t] − K[t] @ (x ⊖ xs[t])."""
        return self._policy()["K"]

    @property
    def k(self) -> list[Vector]:
        """The feedforward part of the last step, with Crocoddyl's sign."""
        return self._policy()["k"]

    @property
    def Vxx(self) -> list[Vector]:
        """The Hessians of the cost to go."""
        return self._policy()["Vxx"]

    def _policy(self) -> dict[str, list[Vector]]:
        """Zero until there is a result that has one."""
        if self._known_policy is not None:
            return self._known_policy
        if self.result is not None and self.result.gains:
            self._known_policy = {
                "K": [-gain for gain in self.result.gains],
                "k": [-part for part in self.result.feedforward],
                "Vxx": list(self.result.value_hessians),
            }
            return self._known_policy
        ndx, controls = self.problem.ndx, [model.nu for model in self.problem.runningModels]
        return {
            "K": [np.zeros((nu, ndx)) for nu in controls],
            "k": [np.zeros(nu) for nu in controls],
            "Vxx": [np.zeros((ndx, ndx)) for _ in range(self.problem.T + 1)],
        }

    def solve(
        self,
        init_xs: Iterable[ArrayLike] = (),
        init_us: Iterable[ArrayLike] = (),
        maxiter: int | None = None,
        is_feasible: bool = False,
        init_reg: float | None = None,
    ) -> bool:
        """True if it converged with every hard constraint held; elastic ones may have given way.

        `is_feasible` is Crocoddyl's promise that the guess has no gaps, which are measured anyway.
        """
        settings = self._solver.settings
        if init_reg is None or np.isnan(init_reg):  # NaN is Crocoddyl's word for the default.
            init_reg = settings.initial_regularization
        problem = self._convert()
        multipliers = self.result.multipliers if self.result else sqp.Multipliers()
        result = self._solver.solve(
            problem,
            sqp.Guess(list(init_xs), list(init_us), multipliers),
            callback=self._report if len(self.getCallbacks()) else None,
            eps_abs=self.th_stop,
            eps_rel=self._eps_rel,
            max_iterations=settings.max_iterations if maxiter is None else maxiter,
            initial_regularization=init_reg,
        )
        self._publish(result)
        if result.status != sqp.Status.INVALID_INPUT:
            self.problem.calc(self.xs, self.us)  # Users read forces from the problem's data.
        return result.status in (sqp.Status.SOLVED, sqp.Status.RELAXED)

    def stoppingCriteria(self) -> float:
        """The decrement of the last step."""
        return float(self.stop)

    def expectedImprovement(self) -> Vector:
        """The slope and curvature terms of the last step, signed as Crocoddyl's."""
        return np.array([2.0, -2.0]) * float(self.stop)

    def _convert(self) -> sqp.Problem:
        problem = to_problem(self.problem)
        unknown = set(self.constraint_compliance)
        for stage in problem.stages if unknown else ():
            assert isinstance(stage, ActionStage)
            default = self._solver.settings.compliance
            unknown -= stage.set_compliances(self.constraint_compliance, default)
        if unknown:
            raise ValueError(f"constraint_compliance names {sorted(unknown)}, which no node has")
        return problem

    def _report(self, _index: int, so_far: sqp.Result) -> None:
        self._publish(so_far)
        self.iter = so_far.iterations - 1  # Crocoddyl's callbacks count from zero.
        for callback in self.getCallbacks():
            callback(self)

    def _publish(self, result: sqp.Result) -> None:
        last = result.history[-1]
        self.result, self._known_policy = result, None
        self.xs, self.us = result.xs, result.us
        self.fs = [np.zeros(self.problem.ndx), *result.dynamics_violation]
        self.iter, self.cost, self.merit = result.iterations, result.cost, last.merit
        self.stop, self.stepLength = last.decrement, last.step_length
        self.d = self.expectedImprovement()
        self._set(preg=last.regularization, dreg=last.regularization)
        self.ffeas = result.violation.dynamics
        self.hfeas = _largest(result.eq_violation)
        self.gfeas = _largest(result.ineq_violation)
        self.feas = self.ffeas + self.hfeas + self.gfeas
        self.isFeasible = self.ffeas <= self._solver.settings.eps_feasibility


def _largest(vectors: list[Vector]) -> float:
    return float(np.abs(np.concatenate(vectors)).max(initial=0.0))
