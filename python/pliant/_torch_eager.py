"""A short way from plain tensors to C++, for when nothing traces or transforms the call.

The operator's reshapes and dispatch take several times as long as a small problem. Here the
layout that they come to is worked out once for each kind of call, and only addresses change.
"""

from collections.abc import Sequence
from math import inf
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from pliant import _core, _layers
from pliant._layers import CONSTANTS, DIFFERENTIABLE, ON_FAILURE, SOLUTION, Arrays, Call
from pliant._result import FIELDS
from pliant._settings import Settings
from pliant._shapes import START, Shape
from pliant._torch_operator import gpu_of, is_batched, pull_back

_PLAIN = (Tensor, torch.nn.Parameter)
_LARGEST = torch.finfo(torch.float32).max  # A fill must not overflow.
_MOST_KINDS = 512

_solution_of = itemgetter(*map(FIELDS.index, SOLUTION))
_DIFFERENTIABLE_PLACES = tuple(map(FIELDS.index, DIFFERENTIABLE))
_differentiable_of = itemgetter(*_DIFFERENTIABLE_PLACES)


class _Kind:
    """What calls with the same shapes, strides, types and settings have in common."""

    def __init__(self, tensors: Arrays, batch: Shape, call: Call, views: Arrays) -> None:
        self.call, self.dtype = call, tensors["c"].dtype

        def pattern(shape: Sequence[int], dtype: torch.dtype = self.dtype) -> Tensor:
            return tensors["c"].new_empty((), dtype=dtype).expand(shape)

        shapes = _layers.output_shapes(call, {name: view.shape for name, view in views.items()})
        self.shapes = dict(zip(FIELDS, shapes, strict=True))  # With one batch axis.
        self.results = [
            pattern((*batch, *shape[1:]), torch.int32 if name in _layers.INTEGERS else self.dtype)
            for name, shape in zip(call.outputs, shapes, strict=True)
        ]
        layouts = {_name_of(k): _layout_of(views[_name_of(k)]) for k in tensors}
        self.solve = self._prepare("solve", layouts, "result", self.shapes)

        self.saved = [name for name in tensors if name not in START]
        self.strides = [tensors[name].stride() for name in self.saved]
        self.tracked = [k for k in tensors if tensors[k].requires_grad and k not in CONSTANTS]
        self.gradients = [pattern(tensors[name].shape) for name in self.tracked]
        self._point = {name: layout for name, layout in layouts.items() if name not in START}
        self._point |= {f"solution.{f}": _contiguous(self.shapes[f]) for f in SOLUTION}
        self._vjps: dict[tuple[str, ...], _core.Layer] = {}

    def vjp(self, seeded: tuple[str, ...]) -> _core.Layer:
        """It takes the saved inputs, the solution, contiguous cotangents and the gradients."""
        if seeded not in self._vjps:
            inputs = self._point | {f"cotangent.{f}": _contiguous(self.shapes[f]) for f in seeded}
            shapes = {name: self._point[_name_of(name)][0] for name in self.tracked}
            self._vjps[seeded] = self._prepare("vjp", inputs, "gradient", shapes)
        return self._vjps[seeded]

    def _prepare(self, operation: str, inputs: Arrays, role: str, outputs: Arrays) -> _core.Layer:
        layouts = inputs | {f"{role}.{f}": _contiguous(shape) for f, shape in outputs.items()}
        return _core.Layer(
            operation,
            [(name, *layout) for name, layout in layouts.items()],
            self.dtype == torch.float32,
            self.call.settings,
            ON_FAILURE.index(self.call.on_failure),
        )


_kinds: dict[tuple[Any, ...], _Kind | None] = {}


def is_eager() -> bool:
    return not (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._len_torch_dispatch_stack()
        or torch._C._is_tracing()
        or forward_ad._current_level >= 0
    )


def solve(given: Arrays, settings: Settings, on_failure: str) -> list[Tensor] | None:
    """The fields of the result, or None if the inputs need more than a view of each."""
    like: Any = given.get("c")
    if type(like) not in _PLAIN or not like.is_floating_point():
        return None
    tensors = dict(given)
    key: list[Any] = [id(settings), on_failure]  # A kind keeps its settings alive.
    for name, value in given.items():
        if type(value) in _PLAIN:
            if value.layout is not torch.strided or value.is_neg():
                return None
        elif type(value) in (float, int) and not _LARGEST < abs(value) < inf:
            tensors[name] = value = like.new_full((), value)
        else:
            return None
        key += name, value.shape, value.stride(), value.dtype, value.device, value.requires_grad
    try:
        kind = _kinds[tuple(key)]
    except KeyError:
        if len(_kinds) >= _MOST_KINDS:
            _kinds.clear()
        kind = _kinds[tuple(key)] = _kind_of(tensors, settings, on_failure)
    if kind is None:
        return None

    results = _empty_like(kind.results)
    kind.solve.run([*map(Tensor.data_ptr, (*tensors.values(), *results))], gpu_of(like))
    if kind.tracked and torch.is_grad_enabled():
        tied = _Solved.apply((kind, tensors, results), *map(tensors.get, kind.tracked))
        for place, tensor in zip(_DIFFERENTIABLE_PLACES, tied, strict=True):
            results[place] = tensor
    return results


def _kind_of(tensors: Arrays, settings: Settings, on_failure: str) -> _Kind | None:
    like = tensors["c"]
    if like.dtype not in (torch.float32, torch.float64) or not (like.is_cpu or like.is_cuda):
        return None
    if like.ndim == 0 or like.numel() == 0:  # It has no say in the type.
        return None
    if any((each.dtype, each.device) != (like.dtype, like.device) for each in tensors.values()):
        return None
    with torch.no_grad():
        batch, call, views = _layers.plan_solve(tensors, settings, on_failure, torch)
    for name, tensor in tensors.items():
        view = views[_name_of(name)]
        if view.data_ptr() != tensor.data_ptr():
            return None
        if tensor.requires_grad and view.numel() != tensor.numel():
            return None
    return _Kind(tensors, batch, call, views)


def _empty_like(patterns: list[Tensor]) -> list[Tensor]:
    """It takes little more than half the time of `torch.empty`, which parses more arguments."""
    return [torch.empty_like(each, memory_format=torch.contiguous_format) for each in patterns]


def _name_of(argument: str) -> str:
    return argument if argument in CONSTANTS else f"problem.{argument}"


def _layout_of(view: Tensor) -> tuple[Shape, Shape]:
    return tuple(view.shape), view.stride()


def _contiguous(shape: Sequence[int]) -> tuple[Shape, Shape]:
    strides = [1]
    for size in reversed(shape[1:]):
        strides.insert(0, strides[0] * size)
    return tuple(shape), tuple(strides)


class _Solved(torch.autograd.Function):
    """Ties a finished solve to the inputs that require a gradient."""

    @staticmethod
    def forward(ctx: Any, solved: tuple[Any, ...], *_tracked: Tensor) -> tuple[Tensor, ...]:
        kind, tensors, results = solved
        ctx.kind = kind
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*map(tensors.get, kind.saved), *_solution_of(results))
        return _differentiable_of(results)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor | None) -> tuple[Tensor | None, ...]:
        kind, saved = ctx.kind, ctx.saved_tensors
        inputs, solution = saved[: -len(SOLUTION)], saved[-len(SOLUTION) :]
        seeds = {f: c for f, c in zip(DIFFERENTIABLE, cotangents, strict=True) if c is not None}
        if (
            not torch.is_grad_enabled()
            and is_eager()
            and [*map(Tensor.stride, inputs)] == kind.strides  # A hook may have copied them.
            and all(type(seed) in _PLAIN and not is_batched(seed) for seed in seeds.values())
        ):
            like = solution[0]
            plain = [seed.resolve_neg().contiguous() for seed in seeds.values()]
            gradients = _empty_like(kind.gradients)
            addresses = [*map(Tensor.data_ptr, (*saved, *plain, *gradients))]
            kind.vjp(tuple(seeds)).run(addresses, gpu_of(like))
            return None, *gradients

        tensors = dict(zip(kind.saved, inputs, strict=True))
        _, call, point = _layers.plan_solve(tensors, kind.call.settings, "ignore", torch)
        for field, array in zip(SOLUTION, solution, strict=True):
            point[f"solution.{field}"] = array.reshape(kind.shapes[field])
        seeds = {field: seed.reshape(kind.shapes[field]) for field, seed in seeds.items()}
        wanted = {_name_of(k): g.shape for k, g in zip(kind.tracked, kind.gradients, strict=True)}
        found = pull_back(call, point, seeds, list(wanted))
        return None, *(found[k].reshape(shape) if found else None for k, shape in wanted.items())
