"""What a solve returns."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import Any, Generic, TypeVar, cast

import numpy as np

from pliant import _core
from pliant._pickling import Versioned

Array = TypeVar("Array")


class Status(IntEnum):
    """How one problem ended. `Result.explain` says it in a sentence."""

    SOLVED = 0
    RELAXED = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NONCONVEX = 4
    INVALID_INPUT = 5
    MAX_ITERATIONS = 6
    NUMERICAL_ERROR = 7


@dataclass(eq=False, repr=False)
class Result(Versioned, Generic[Array]):
    """The answers of a batch. Every array starts with the batch's axes.

    Attributes:
        x: The solution, exactly inside its bounds.
        y, z, z_box: Multipliers of A, G and the bounds, with Qx + c + Aᵀy + Gᵀz + z_box = 0.
            z and z_box are positive at an upper limit and negative at a lower one.
        eq_violation, ineq_violation: Ax − b, and Gx − clip(Gx, l, h).
        status: Integers that compare with `Status`.
        iterations: Newton matrices factorised, all stages counted.
        objective: ½xᵀQx + cᵀx, with no penalties.
        primal_residual, dual_residual, duality_gap: Absolute, in the caller's units.
    """

    x: Array
    y: Array
    z: Array
    z_box: Array
    eq_violation: Array
    ineq_violation: Array
    status: Array
    iterations: Array
    objective: Array
    primal_residual: Array
    dual_residual: Array
    duality_gap: Array
    _causes: dict[int, str] = field(default_factory=dict)  # Of INVALID_INPUT, by flat index.

    # `name_rows`, given the call. Not a field: it is neither passed in nor pickled.
    _name_rows = cast(Any, None)

    def explain(self, index: int | tuple[int, ...] | None = None) -> str:
        """Says why a problem ended as it did: by default the first that is not SOLVED.

        It names the rows that conflict, most violated first. After `pliant.solve` on the host it
        reads the inputs again, and also names the rows that were taken as constant or dependent.
        """
        statuses = _on_host(self.status)
        if statuses.size == 0:
            return "The batch is empty."
        if index is None:
            flat = int(np.argmax(statuses != Status.SOLVED))
        else:
            chosen = np.arange(statuses.size).reshape(statuses.shape)[index]
            if chosen.ndim:
                raise IndexError(f"index is {index}; expected one for each of {statuses.ndim} axes")
            flat = int(chosen)

        def part_of(array: Array) -> np.ndarray[Any, Any]:
            return np.asarray(_on_host(array).reshape(statuses.size, -1)[flat])

        def size_of(array: Array) -> str:
            return f"{np.abs(part_of(array)).max(initial=0):.3g}"

        status = Status(statuses.flat[flat])
        sentence = _core.describe(status)
        simplified = ""
        if self._name_rows and status <= Status.INFEASIBLE:
            simplified = self._name_rows(self.x, flat)
        if flat in self._causes:
            sentence = f"{self._causes[flat]}."
        elif status == Status.SOLVED:
            sentence += simplified
        elif status in (Status.RELAXED, Status.INFEASIBLE):
            of_a, of_g = part_of(self.eq_violation), part_of(self.ineq_violation)
            sentence += _core.name_violated_rows([*of_a.tolist(), *of_g.tolist()], len(of_a))
            sentence += simplified + (
                f" The largest violations are {size_of(self.eq_violation)} in A"
                f" and {size_of(self.ineq_violation)} in G."
            )
        elif status in (Status.MAX_ITERATIONS, Status.NUMERICAL_ERROR):
            sentence += (
                f" Its primal residual is {size_of(self.primal_residual)}, its dual residual"
                f" {size_of(self.dual_residual)} and its gap {size_of(self.duality_gap)}."
            )
        place = ", ".join(map(str, np.unravel_index(flat, statuses.shape)))
        return f"{f'Problem {place} is ' if place else ''}{status.name}: {sentence}"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_name_rows"}

    def __repr__(self) -> str:
        try:
            statuses, iterations = _on_host(self.status), _on_host(self.iterations)
        except (TypeError, RuntimeError, AttributeError):  # Being traced: there are no values yet.
            return f"<pliant.Result: x={self.x!r}>"
        n, m, p = (np.shape(part)[-1] for part in self._parts()[:3])
        sizes = f"n={n}, m={m}, p={p}"
        if statuses.ndim == 0:
            return (
                f"<pliant.Result: {Status(int(statuses)).name}, {sizes},"
                f" objective {_on_host(self.objective):.6g}, {iterations} iterations>"
            )
        counts = zip(*np.unique(statuses, return_counts=True), strict=True)
        summary = [f"{'×'.join(map(str, statuses.shape))} problems", sizes]
        summary += [f"{count} {Status(status).name}" for status, count in counts]
        summary += [f"at most {iterations.max(initial=0)} iterations"]
        return f"<pliant.Result: {', '.join(summary)}>"

    def _parts(self) -> tuple[Any, ...]:
        """The arrays that a warm start is made of."""
        return self.x, self.y, self.z, self.z_box


FIELDS = tuple(each.name for each in fields(Result) if not each.name.startswith("_"))


def _on_host(array: Any) -> np.ndarray[Any, Any]:
    if hasattr(array, "get"):  # CuPy makes no silent copy.
        return np.asarray(array.get())
    if hasattr(array, "detach"):
        return np.asarray(array.detach().cpu())
    return np.asarray(array.numpy() if hasattr(array, "numpy") else array)  # Nor does Warp.
