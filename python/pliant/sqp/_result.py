"""What a solve returns, and where it starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

import pliant
from pliant import _core
from pliant._pickling import Versioned
from pliant.sqp._problem import Vector


class Status(IntEnum):
    """How one problem ended. Every claim is local."""

    SOLVED = 0
    """Converged, and every constraint holds to tolerance."""
    RELAXED = 1
    """Converged; the hard rows hold, and elastic ones gave way."""
    INFEASIBLE = 2
    """Converged; hard rows conflict, and no step lessens their violation."""
    STALLED = 3
    """No step makes progress."""
    MAX_ITERATIONS = 4
    """Not finished: out of iterations, or still running in a callback."""
    INVALID_INPUT = 5
    """NaN or inf at the start, a wrong shape, or senseless limits. See the result's message."""


class ByCategory(NamedTuple):
    """One number for each kind of constraint."""

    dynamics: float = 0.0
    path_equalities: float = 0.0
    path_inequalities: float = 0.0
    terminal: float = 0.0
    """The last stage's equalities and inequalities."""


class Multipliers(NamedTuple):
    """One vector for each stage, signed as in a QP, for the rows f(x, u) ⊖ x⁺, h, g and u."""

    dynamics: Sequence[Vector] = ()
    equalities: Sequence[Vector] = ()
    inequalities: Sequence[Vector] = ()
    controls: Sequence[Vector] = ()


@dataclass(eq=False)
class Guess(Versioned):
    """Where to start. Controls default to zero; states follow given controls, or stay at x0."""

    xs: Sequence[ArrayLike] = ()
    """One for each stage. The first is replaced by x0."""
    us: Sequence[ArrayLike] = ()
    """One for each stage but the last. Moved inside their limits."""
    multipliers: Multipliers = field(default_factory=Multipliers)
    state_multipliers: Sequence[ArrayLike] = ()

    def shifted(self, stages: int) -> "Guess":
        """The same motion, seen `stages` later. The end of the horizon is repeated."""
        xs, us, multipliers, of_states = _core.sqp_shift(self, stages)
        return Guess(xs, us, Multipliers(*multipliers), of_states)


@dataclass(frozen=True)
class Iteration(Versioned):
    """The trajectory after one iteration, and the step that led there."""

    cost: float
    merit: float
    violation: ByCategory
    decrement: float
    """½ dᵀHd of the step d, penalties included: zero at a solution."""
    step_length: float
    gamma: float
    hard_weight: float
    regularization: float
    qp_status: pliant.Status
    qp_iterations: int


@dataclass(frozen=True, eq=False)
class Result(Versioned):
    """One problem's answer. Lists hold one vector for each stage."""

    status: Status
    iterations: int
    cost: float
    """With no penalties."""
    violation: ByCategory
    """The largest in each category."""
    xs: list[Vector] = field(repr=False)
    us: list[Vector] = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    dynamics_violation: list[Vector] = field(repr=False)
    eq_violation: list[Vector] = field(repr=False)
    ineq_violation: list[Vector] = field(repr=False)
    history: list[Iteration] = field(repr=False)
    """The start, then one entry an iteration."""
    gains: Sequence[Vector] = field(default=(), repr=False)
    """Feedback that keeps the active limits: du = gains[k] @ dx."""
    feedforward: Sequence[Vector] = field(default=(), repr=False)
    """The last step's du, less gains[k] times its dx."""
    value_hessians: Sequence[Vector] = field(default=(), repr=False)
    """Of the cost to go under that feedback."""
    state_multipliers: Sequence[Vector] = field(default=(), repr=False)
    """Of x_lb and x_ub."""
    message: str = ""
    """The problem, stage and quantity at fault, if any was."""

    def warm_start(self, shift: int = 0) -> Guess:
        """A start for the next solve, `shift` stages later."""
        return Guess(self.xs, self.us, self.multipliers, self.state_multipliers).shifted(shift)


def read_result(fields: dict[str, Any]) -> Result:
    """Gives the extension's plain fields their types."""
    history = [
        Iteration(**_typed(entry, violation=ByCategory._make, qp_status=pliant.Status))
        for entry in fields["history"]
    ]
    typed = _typed(fields, status=Status, violation=ByCategory._make, multipliers=Multipliers._make)
    typed["history"] = history
    return Result(**typed)


def _typed(fields: dict[str, Any], **types: Any) -> dict[str, Any]:
    return fields | {name: convert(fields[name]) for name, convert in types.items()}
