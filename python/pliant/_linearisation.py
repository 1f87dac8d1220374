"""The solver's first derivatives at one point, on arrays named by field, as "Q" or "x"."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pliant._layers import DIFFERENTIABLE, Arrays, Call, Framework, in_role
from pliant._settings import Settings

_BASE = ("x", "z", "w", "held", "upper", "lower", "over", "under")


class Linearisation(NamedTuple):
    framework: Framework
    point: Arrays  # The problem and its solution, under their whole names.
    settings: Settings

    def jvp(self, direction: Arrays) -> Arrays:
        return self._run("jvp", in_role("direction", direction), "tangent", DIFFERENTIABLE)

    def vjp(self, cotangents: Arrays, wanted: Sequence[str]) -> Arrays:
        return self._run("vjp", in_role("cotangent", cotangents), "gradient", wanted)

    def base(self) -> Arrays:
        """The fields of C++'s BasePoint."""
        return self._run("base", {}, "base", _BASE)

    def transpose(self, cotangents: Arrays, shapes: Mapping[str, Sequence[int]]) -> Arrays:
        """That of a jvp along directions of these shapes. A shared input may move in many."""
        point = dict(self.point)
        for field, shape in shapes.items():
            if shape[0] != 1:
                name = f"problem.{field}"
                point[name] = self.framework.xp.broadcast_to(point[name], shape)
        gradients = self._replace(point=point).vjp(cotangents, list(shapes))
        return {
            field: gradient.sum(0)[None] if gradient.shape[0] != shapes[field][0] else gradient
            for field, gradient in gradients.items()
        }

    def _run(self, operation: str, seeds: Arrays, role: str, fields: Sequence[str]) -> Arrays:
        arrays = self.point | seeds
        call = Call(operation, tuple(arrays), tuple(f"{role}.{f}" for f in fields), self.settings)
        return dict(zip(fields, self.framework.run(call, *arrays.values()), strict=True))
