"""The derivatives of the operator, whichever operation it runs. Arrays are named as in _layers."""

from collections.abc import Sequence

from pliant._curvature import Curvature
from pliant._layers import Arrays, Call, Framework, field_of, fields_of, in_role
from pliant._linearisation import Linearisation

_NO_THIRD = (
    "Pliant has no third derivative with smoothing, or in A, G or a compliance: only its first"
    " derivatives can be differentiated there"
)


def tangents_of(framework: Framework, call: Call, saved: Arrays, moved: Arrays) -> Arrays:
    """Those of the outputs that are not zero, by field, as the inputs in `moved` move.

    `saved` is the point of a solve, and the inputs of any other operation. A solution among those
    moves as the problem tells it to, so its own tangents are not read.
    """
    linear, direction = linearise(framework, call, saved), fields_of("problem", moved)
    if call.operation == "solve":
        return linear.jvp(direction) if direction else {}
    if call.operation == "jvp":
        seeds = fields_of("direction", moved)
        parts = [linear.jvp(seeds)] if seeds else []
        if direction:
            parts += [Curvature(linear, fields_of("direction", saved), direction).along(direction)]
    else:
        seeds, wanted = fields_of("cotangent", moved), [*map(field_of, call.outputs)]
        parts = [linear.vjp(seeds, wanted)] if seeds else []
        if direction:
            parts += [Curvature(linear, direction, wanted).gradient(fields_of("cotangent", saved))]
    if len(parts) == 2:
        return {field: parts[0][field] + parts[1][field] for field in parts[0]}
    return parts[0] if parts else {}


def gradients_of(
    framework: Framework, call: Call, saved: Arrays, cotangents: Arrays, needed: Sequence[str]
) -> Arrays:
    """Those in the `needed` inputs that are not zero, from the outputs' cotangents by field."""
    if not cotangents:
        return {}
    linear = linearise(framework, call, saved)
    named = {name: saved[name] for name in needed if name in saved}
    wanted = list(fields_of("problem", named))
    if call.operation == "solve":
        return in_role("problem", linear.vjp(cotangents, wanted)) if wanted else {}

    if call.operation == "jvp":
        first, seeds = fields_of("direction", saved), cotangents
        shapes = {field: array.shape for field, array in fields_of("direction", named).items()}
        gradients = in_role("direction", linear.transpose(seeds, shapes)) if shapes else {}
        curvature = Curvature(linear, first, wanted) if wanted else None
    else:
        first, seeds = cotangents, fields_of("cotangent", saved)
        curvature = Curvature(linear, first, wanted) if wanted else None
        tangents = curvature.first.outputs if curvature else linear.jvp(first)
        gradients = {
            f"cotangent.{field}": tangents[field] for field in fields_of("cotangent", named)
        }
    return gradients | (in_role("problem", curvature.gradient(seeds)) if curvature else {})


def linearise(framework: Framework, call: Call, saved: Arrays) -> Linearisation:
    if call.operation == "base":
        raise NotImplementedError(_NO_THIRD)
    point = {k: v for k, v in saved.items() if not k.startswith(("direction.", "cotangent."))}
    return Linearisation(framework, point, call.settings)
