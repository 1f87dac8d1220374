"""The solver object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, overload

import pliant
from pliant import _core
from pliant._pickling import Versioned, unversioned, versioned
from pliant.sqp._batch import evaluators_of
from pliant.sqp._problem import Problem, Stage
from pliant.sqp._result import ByCategory, Guess, Result, read_result

Guesses = Guess | Result | Sequence[Guess | Result] | None
Callback = Callable[[int, Result], object]

_DEFAULT_COMPLIANCE = ByCategory(path_inequalities=1.0, terminal=1.0)


@dataclass(frozen=True, kw_only=True)
class Settings(Versioned):
    """The keyword arguments of Solver, and of one solve."""

    compliance: ByCategory = _DEFAULT_COMPLIANCE
    """What may give way: a row violated by v costs v²/(2·gamma·compliance), and 0 makes it hard."""
    initial_gamma: float = 1e-2
    """Where gamma starts, once elastic rows obstruct a step. It falls from there."""
    min_gamma: float = 0.0
    """If positive, gamma falls no further, and elastic rows are always soft."""
    inner_relaxation: bool = True
    """False stalls at a subproblem whose hard rows conflict, as an ordinary SQP does."""
    eps_abs: float = 1e-12
    eps_rel: float = 1e-10
    """Converged: the decrement is within eps_abs + eps_rel · |cost|."""
    eps_feasibility: float = 1e-7
    """The largest violation that counts as none."""
    max_iterations: int = 200
    initial_regularization: float = 0.0
    """Added to the Hessian's diagonal; adapted as needed."""
    verbose: bool = False
    """Print the iterations of the batch's first problem."""
    restarts: bool = True
    """Before a conflict or a stall is reported, try other starts made from the guess."""
    exact_gains: bool = True
    """False takes the gains from the stages' own lxx, lxu and luu alone, as DDP solvers do."""

    def __post_init__(self) -> None:
        if not isinstance(self.compliance, ByCategory):
            raise TypeError(f"compliance is {self.compliance!r}; expected a pliant.sqp.ByCategory")
        values = vars(self)
        for name, value in values.items():
            if name != "compliance":
                values[name] = _converted(name, value, type(getattr(Settings, name)))
        values["compliance"] = ByCategory._make(
            _converted(f"the compliance of {name}", value, float)
            for name, value in self.compliance._asdict().items()
        )


def _converted(name: str, value: Any, kind: type) -> Any:
    """The value as a bool, int or float. Its range is checked by the solver."""
    if kind is bool and value in (False, True):
        return bool(value)
    if kind is int and isinstance(value, Integral):
        return max(-(2**31), min(int(value), 2**31 - 1))
    if kind is float and isinstance(value, Real):
        return float(value)
    raise TypeError(f"{name} is {value!r}; expected {kind.__name__}")


class Solver:
    """Multiple-shooting SQP for one problem, or a batch of problems with the same stage sizes.

    Misuse raises, and so does whatever a stage raises; either leaves the solver usable. Anything
    about the numbers is the status of that problem alone. So is a stage's output of the wrong
    shape, unless every problem has one: then it raises.
    """

    def __init__(
        self, *, threads: int | None = None, backend: str = "auto", **settings: Any
    ) -> None:
        """Takes the fields of Settings, and the threads and backend of the subproblems."""
        self.settings = Settings(**settings)
        self._qp_settings = pliant.Settings(threads=threads, backend=backend)
        self._solver = _core.SqpSolver(self.settings, self._qp_settings)

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"settings": self.settings, "qp_settings": self._qp_settings})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unversioned(state)
        self.settings, self._qp_settings = state["settings"], state["qp_settings"]
        self._solver = _core.SqpSolver(self.settings, self._qp_settings)

    @overload
    def solve(
        self,
        problems: Problem,
        guesses: Guess | Result | None = None,
        *,
        callback: Callback | None = None,
        **settings: Any,
    ) -> Result: ...

    @overload
    def solve(
        self,
        problems: Sequence[Problem],
        guesses: Guesses = None,
        *,
        callback: Callback | None = None,
        **settings: Any,
    ) -> list[Result]: ...

    def solve(
        self,
        problems: Problem | Sequence[Problem],
        guesses: Guesses = None,
        *,
        callback: Callback | None = None,
        **settings: Any,
    ) -> Result | list[Result]:
        """Solves from one guess for each problem, one for all, or none.

        `callback(problem index, result so far)` runs after each iteration. Any further keywords
        replace the solver's settings for this call.
        """
        batch = _listed(problems, Problem, "problems")
        for problem in batch:
            _listed(problem.stages, Stage, "stages")
        starts = [] if guesses is None else _listed(guesses, (Guess, Result), "guesses")
        report = None if callback is None else lambda i, fields: callback(i, read_result(fields))
        chosen = replace(self.settings, **settings)
        answers = self._solver.solve(batch, evaluators_of(batch), starts, chosen, report)
        results = [read_result(fields) for fields in answers]
        return results[0] if isinstance(problems, Problem) else results


def _listed(given: Any, kinds: type | tuple[type, ...], name: str) -> list[Any]:
    items = [given] if isinstance(given, kinds) else list(given)
    for index, item in enumerate(items):
        if not isinstance(item, kinds):
            expected = kinds[0] if isinstance(kinds, tuple) else kinds
            raise TypeError(
                f"{name}[{index}] is a {type(item).__name__};"
                f" expected a pliant.sqp.{expected.__name__}"
            )
    return items
