"""Second derivatives, from first ones. docs/derivatives.md has the mathematics.

The KKT conditions, differentiated along two directions, have the matrix of a first derivative. So
the second derivative is a jvp along a change of c and of the limits, which is made of products of
the two directions and their tangents. Those are plain array code: the framework transposes them.
"""

from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple

from pliant._layers import DIFFERENTIABLE, PATTERNS, Arrays, fields_of, in_role
from pliant._linearisation import Linearisation
from pliant._products import objective_times, times, transposed_times
from pliant._result import Status

_MOVE_A_CONFLICT = {"A", "G", "eq_compliance", "ineq_compliance"}


class _Rows(NamedTuple):
    """The fields of one kind of row. Bounds have only the first three."""

    z: str
    low: str
    high: str
    matrix: str = ""
    violation: str = ""
    compliance: str = ""
    cap: str = ""


_KINDS = (
    _Rows("y", "b", "b", "A", "eq_violation", "eq_compliance", "eq_cap"),
    _Rows("z", "l", "h", "G", "ineq_violation", "ineq_compliance", "ineq_cap"),
    _Rows("z_box", "lb", "ub"),
)


class _Move(NamedTuple):
    """A direction, its tangents, and those of a conflict's multipliers w."""

    inputs: Arrays
    outputs: Arrays
    conflict: Arrays

    def of(self, field: str) -> Any:
        """A vector of the direction, or gamma as a column. Zero if it does not move."""
        array = self.inputs.get(field)
        return 0.0 if array is None else array[:, None] if field == "gamma" else array


class Curvature:
    """The second derivative along `first`, and along any direction in the `moving` inputs."""

    def __init__(self, linear: Linearisation, first: Arrays, moving: Iterable[str]) -> None:
        self.linear, self.moving = linear, list(moving)
        self.framework, self.xp = linear.framework, linear.framework.xp
        self.problem = fields_of("problem", linear.point)
        self.solution = fields_of("solution", linear.point)
        self.answered = (self.solution["status"] <= int(Status.RELAXED))[:, None]
        self.smoothed = "smoothing" in linear.point
        self.kinds = [
            rows
            for rows in _KINDS
            if self.solution[rows.z].shape[1] > 0 and {rows.low, rows.high} & self.problem.keys()
        ]

        # Unlike the base point, the solution has derivatives. So it serves wherever it can.
        moves_conflict = bool(_MOVE_A_CONFLICT & {*first, *self.moving})
        self.x = self._of_answered(self.solution["x"])
        self.base = {rows: {"z": self._of_answered(self.solution[rows.z])} for rows in self.kinds}
        if self.smoothed or moves_conflict:
            self._read_base()
        self.level = self._elastic_level() if moves_conflict else None
        self.first = self._move(first)

    def along(self, direction: Arrays) -> Arrays:
        """The second derivative of each output."""
        framework, one, two = self.framework, self.first, self._move(direction)
        pairs = (one, two), (two, one)
        force = self._reaction(pairs, conflict=False)
        force += sum(
            objective_times(framework, a.inputs.get("Q"), b.outputs["x"]) for a, b in pairs
        )
        change = {"c": self.xp.zeros_like(self.x) + force}

        # A force on the elastic level reaches the objective as a change of the limits.
        pushed = {}
        if self.level is not None:
            pushed = self.level.jvp({"c": self.xp.zeros_like(self.x) + self._reaction(pairs, True)})
        gives = {}
        for rows in self.kinds:
            limit = self.xp.zeros_like(self.base[rows]["z"])
            if rows.matrix:
                limit = gives[rows.violation] = limit + self._give(rows, one, two, pushed)
                for a, b in pairs:
                    limit = limit - times(
                        framework, rows.matrix, a.inputs.get(rows.matrix), b.outputs["x"]
                    )
            if self.smoothed and rows.low != rows.high:
                limit = limit + self._bend(rows, one, two)
            change |= dict.fromkeys([f for f in (rows.low, rows.high) if f in self.problem], limit)

        second = self.linear.jvp(change)
        second |= {field: second[field] + give for field, give in gives.items()}
        second["objective"] = second["objective"] + self._objective(one, two, change["c"])
        return {field: self._of_answered(second[field]) for field in DIFFERENTIABLE}

    def gradient(self, cotangents: Arrays) -> Arrays:
        """That of ⟨cotangents, along(direction)⟩ in the direction: a Hessian-vector product."""

        def chosen(direction: Arrays) -> Arrays:
            second = self.along(direction)
            return {field: second[field] for field in cotangents}

        like = {field: self.problem[field] for field in self.moving}
        return self.framework.transpose(chosen, like, cotangents)

    def _move(self, direction: Arrays) -> _Move:
        conflict = {}
        if self.level is not None:
            change = {k: v for k, v in direction.items() if k in _MOVE_A_CONFLICT or k == "b"}
            given = _Move(direction, {}, {})
            for rows in self.kinds:
                if rows.low != rows.high and {rows.low, rows.high} & direction.keys():
                    limit = self._held_limit(rows, given.of(rows.low), given.of(rows.high))
                    change |= {rows.low: limit, rows.high: limit}
            conflict = self.level.jvp(change) if change else {}
        return _Move(direction, self.linear.jvp(direction), conflict)

    def _reaction(self, pairs: Iterable[tuple[_Move, _Move]], conflict: bool) -> Any:
        """dJ₁ᵀdz₂ + dJ₂ᵀdz₁, or the same of w."""
        n, total = self.x.shape[1], 0.0
        for a, b in pairs:
            multipliers = b.conflict if conflict else b.outputs
            for rows in self.kinds if multipliers else ():
                matrix, z = a.inputs.get(rows.matrix), multipliers[rows.z]
                total = total + transposed_times(self.framework, rows.matrix, matrix, z, n)
        return total

    def _give(self, rows: _Rows, one: _Move, two: _Move, pushed: Arrays) -> Any:
        """The products in the second derivative of a violation: γκz + κw + over − under."""
        base, total = self.base[rows], 0.0
        compliance = self._of_answered(self.problem.get(rows.compliance, 1.0))
        gamma = self._of_answered(_Move(self.problem, {}, {}).of("gamma"))
        for a, b in (one, two), (two, one):
            softness = a.of("gamma") * compliance + gamma * a.of(rows.compliance)
            total = total + softness * b.outputs[rows.z]
            total = total + a.of("gamma") * b.of(rows.compliance) * base["z"]
            if b.conflict:
                total = total + a.of(rows.compliance) * b.conflict[rows.z]
        if pushed:
            total = total + compliance * pushed[rows.z]
        if self.smoothed and rows.cap in self.problem:
            for sign, give in (1, base["over"]), (-1, base["under"]):
                first, second = (
                    (move.outputs[rows.z] - sign * move.of(rows.cap)) * (give * self.per_smoothing)
                    for move in (one, two)
                )
                total = total + 2 * sign * give * first * second
        return total

    def _bend(self, rows: _Rows, one: _Move, two: _Move) -> Any:
        """The same of t, the place between the limits at which z = μ/(h − t) − μ/(t − l)."""
        xp, upper, lower = self.xp, self.base[rows]["upper"], self.base[rows]["lower"]
        stiffness = (upper**2 + lower**2) * self.per_smoothing
        present = stiffness > xp.finfo(upper.dtype).tiny
        give = xp.where(present, 1 / xp.where(present, stiffness, 1), 0)
        total = 0.0
        for sign, near, far in (1, upper, lower), (-1, lower, upper):
            first, second = (  # By how much the room to the near limit shrinks.
                sign * give * move.outputs[rows.z]
                - far**2 * self.per_smoothing * give * (move.of(rows.high) - move.of(rows.low))
                for move in (one, two)
            )
            share = near**2 * self.per_smoothing * give
            total = total - 2 * sign * share * near * self.per_smoothing * first * second
        return total

    def _objective(self, one: _Move, two: _Move, force: Any) -> Any:
        """What the second derivative of ½xᵀQx + cᵀx has beyond the jvp along that force."""
        framework, Q = self.framework, self.problem.get("Q")
        if Q is not None:
            Q = self.xp.where(self.xp.isfinite(Q), Q, 0)
        total = objective_times(framework, Q, one.outputs["x"]) * two.outputs["x"] - force * self.x
        for a, b in (one, two), (two, one):
            slope = objective_times(framework, a.inputs.get("Q"), self.x) + a.of("c")
            total = total + slope * b.outputs["x"]
        return total.sum(-1)

    def _read_base(self) -> None:
        base, begin = self.linear.base(), 0
        self.x = base.pop("x")
        for rows in _KINDS:
            end = begin + self.solution[rows.z].shape[1]
            self.base[rows], begin = {key: each[:, begin:end] for key, each in base.items()}, end
        if self.smoothed:
            smoothing = self.linear.point["smoothing"][:, None]
            self.per_smoothing = 1 / self.xp.where(smoothing > 0, smoothing, 1)

    def _elastic_level(self) -> Linearisation:
        """The least Σ v²/2κ of the held rows is a QP too, with gamma = 1 and multipliers w."""
        xp, status = self.xp, self.solution["status"]
        problem = {k: v for k, v in self.problem.items() if k in _MOVE_A_CONFLICT or k == "b"}
        problem["c"] = xp.zeros_like(self.x)
        problem["gamma"] = xp.ones_like(self.x[:, 0])
        for rows in self.kinds:
            held = self.base[rows]["held"]
            if rows.low == rows.high:
                problem[rows.cap] = xp.where(held != 0, inf, held)
                continue
            low, high = self.problem.get(rows.low, -inf), self.problem.get(rows.high, inf)
            limit = self._held_limit(rows, low, high)
            problem[rows.low] = xp.where(held != 0, limit, -inf)
            problem[rows.high] = xp.where(held != 0, limit, inf)

        solution = self.solution | {rows.z: self.base[rows]["w"] for rows in _KINDS}
        solved, left_out = (xp.full_like(status, int(s)) for s in (Status.SOLVED, Status.UNBOUNDED))
        solution["status"] = xp.where(status == int(Status.RELAXED), solved, left_out)
        point = {k: v for k, v in self.linear.point.items() if k.startswith(PATTERNS)}
        point |= in_role("problem", problem) | in_role("solution", solution)
        return self.linear._replace(point=point)

    def _held_limit(self, rows: _Rows, low: Any, high: Any) -> Any:
        held = self.base[rows]["held"]
        zero = self.xp.zeros_like(held)
        return self.xp.where(held > 0, high + zero, self.xp.where(held < 0, low + zero, zero))

    def _of_answered(self, array: Any) -> Any:
        """Zero for a problem without an answer, whose numbers may be NaN."""
        if isinstance(array, float):
            return array
        return self.xp.where(self.answered if array.ndim > 1 else self.answered[:, 0], array, 0)
