"""The operator as PyTorch knows it: to autograd, torch.func, torch.compile and torch.export."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any

import torch
from torch.autograd import forward_ad

from pliant import _core, _layers
from pliant._chain_rule import gradients_of, tangents_of
from pliant._layers import Arrays, Call, Framework, Pattern, field_of
from pliant._result import FIELDS
from pliant._settings import Settings

_VMAP_LEVELS = 64


class Run(torch.autograd.Function):
    """The operator under autograd and torch.func."""

    @staticmethod
    def forward(call: Call, *arrays: torch.Tensor) -> tuple[torch.Tensor, ...]:
        named = call.name(arrays)
        in_graph = None
        if named["problem.c"].is_cuda:  # A derivative never waits for the host, and never fails.
            shapes = {name: array.shape for name, array in named.items()}
            in_graph = _layers.for_graph(call, shapes) if call.operation == "solve" else call
        operator = torch.ops.pliant.run_in_graph if in_graph else torch.ops.pliant.run
        return tuple(operator(_encode(in_graph or call), arrays))

    @staticmethod
    def setup_context(ctx: Any, inputs: Sequence[Any], output: Sequence[torch.Tensor]) -> None:
        ctx.set_materialize_grads(False)
        ctx.save_for_forward(*_remember(ctx, inputs[0], inputs[1:], output))

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        return None, *_pull_back(ctx, ctx.needs_input_grad[1:], cotangents)

    @staticmethod
    def jvp(ctx: Any, _call: None, *directions: torch.Tensor | None) -> tuple[Any, ...]:
        # A transform within the rule would wake the tangents that the saved tensors carry.
        primals = (forward_ad.unpack_dual(tensor).primal for tensor in ctx.saved_tensors)
        call, saved = ctx.call, dict(zip(ctx.names, primals, strict=True))
        moved = {name: each for name, each in call.name(directions).items() if each is not None}
        tangents = _batched(partial(tangents_of, framework_of(saved), call, saved), moved)
        return tuple(tangents.get(field_of(name)) for name in call.outputs)

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], call: Call, *arrays: torch.Tensor) -> Any:
        outputs = _layers.run_mapped(Run.apply, call, arrays, axes[1:], info.batch_size, torch)
        return outputs, (0,) * len(outputs)


def framework_of(arrays: Arrays) -> Framework:
    """For code on these arrays, whose patterns it reads."""

    def pattern(name: str) -> Pattern | None:
        if f"starts.{name}" not in arrays:
            return None
        device = arrays["problem.c"].device
        starts, columns = (arrays[f"{k}.{name}"].to(device).long() for k in ("starts", "indices"))
        entries = torch.arange(len(columns), device=device)
        return Pattern(
            torch.searchsorted(starts, entries, right=True) - 1, columns, len(starts) - 1
        )

    def add_at(terms: torch.Tensor, places: torch.Tensor, size: int) -> torch.Tensor:
        return terms.new_zeros((len(terms), size)).index_add(1, places, terms)

    def transpose(linear: Callable[[Arrays], Arrays], like: Arrays, seeds: Arrays) -> Arrays:
        zeros = {name: torch.zeros_like(array) for name, array in like.items()}
        return torch.func.vjp(linear, zeros)[1](seeds)[0]

    return Framework(torch, Run.apply, pattern, add_at, transpose)


def pull_back(call: Call, saved: Arrays, cotangents: Arrays, needed: Sequence[str]) -> Arrays:
    rule = partial(gradients_of, framework_of(saved), call, saved, needed=needed)
    return _batched(rule, cotangents)


def is_batched(tensor: torch.Tensor) -> bool:
    """By the older vmap, which `is_grads_batched` and `vectorize` use."""
    return torch._C._functorch.is_legacy_batchedtensor(tensor)


def _batched(rule: Callable[[Arrays], Arrays], seeds: Arrays) -> Arrays:
    """rule(seeds). The older vmap takes no rules from Python, so the newer one does its work."""
    batched = next(filter(is_batched, seeds.values()), None)
    if batched is None:
        return rule(seeds)

    def unwrapped(tensor: torch.Tensor, level: int) -> torch.Tensor:
        return torch._remove_batch_dim(tensor, level, 0, 0)  # Empty if it lacks that level.

    level = next(k for k in reversed(range(_VMAP_LEVELS)) if len(unwrapped(batched, k)))
    size = len(unwrapped(batched, level))
    stacks = {name: torch._remove_batch_dim(seed, level, size, 0) for name, seed in seeds.items()}
    outputs = _batched(torch.func.vmap(rule), stacks)
    return {name: torch._add_batch_dim(output, 0, level) for name, output in outputs.items()}


def _remember(ctx: Any, call: Call, arrays: Sequence[Any], outputs: Sequence[Any]) -> list[Any]:
    saved = call.name(arrays)
    if call.operation == "solve":
        saved = _layers.point_of(call, arrays, outputs)
        named = zip(FIELDS, outputs, strict=True)
        ctx.mark_non_differentiable(*(out for f, out in named if f not in _layers.DIFFERENTIABLE))
    ctx.call, ctx.names = call, tuple(saved)
    ctx.save_for_backward(*saved.values())
    return list(saved.values())


def _pull_back(ctx: Any, needed: Sequence[bool], cotangents: Sequence[Any]) -> list[Any]:
    call, saved = ctx.call, dict(zip(ctx.names, ctx.saved_tensors, strict=True))
    seeds = {
        field_of(name): cotangent
        for name, cotangent in zip(call.outputs, cotangents, strict=True)
        if cotangent is not None
        and (call.operation != "solve" or field_of(name) in _layers.DIFFERENTIABLE)
    }
    gradients = pull_back(call, saved, seeds, [k for k, need in call.name(needed).items() if need])
    return list(map(gradients.get, call.inputs))


@lru_cache(maxsize=256)
def _encode(call: Call) -> str:
    """The call as a type that an operator can take."""
    settings = asdict(call.settings)
    return json.dumps([call.operation, call.inputs, call.outputs, settings, call.on_failure])


@lru_cache(maxsize=256)
def _decode(text: str) -> Call:
    operation, inputs, outputs, settings, *rest = json.loads(text)  # Older exports have no rest.
    return Call(operation, tuple(inputs), tuple(outputs), Settings(**settings), *rest)


def _allocate(text: str, arrays: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    call = _decode(text)
    named = call.name(arrays)
    shapes = _layers.output_shapes(call, {name: array.shape for name, array in named.items()})
    like = named["problem.c"]
    return [
        like.new_empty(shape, dtype=torch.int32 if name in _layers.INTEGERS else like.dtype)
        for name, shape in zip(call.outputs, shapes, strict=True)
    ]


def gpu_of(tensor: torch.Tensor) -> tuple[int, int] | None:
    """Its device and the current stream there."""
    if not tensor.is_cuda:
        return None
    return tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream


def _run(text: str, arrays: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    call = _decode(text)
    named = call.name(arrays)
    like = named["problem.c"]
    for name, array in named.items():
        is_pattern = name.startswith(_layers.PATTERNS)
        dtype = torch.int32 if is_pattern or name == "solution.status" else like.dtype
        if array.dtype != dtype or array.device != (
            torch.device("cpu") if is_pattern else like.device
        ):
            raise TypeError(f"{name} is {array.dtype} on {array.device}, unlike the other tensors")
        if is_pattern or name.startswith("solution.") or f"starts.{field_of(name)}" in named:
            named[name] = array.contiguous()
    outputs = _allocate(text, arrays)
    named.update(zip(call.outputs, outputs, strict=True))
    layouts = [(name, tuple(array.shape), array.stride()) for name, array in named.items()]
    how = _layers.ON_FAILURE.index(call.on_failure)
    layer = _core.Layer(call.operation, layouts, like.dtype == torch.float32, call.settings, how)
    layer.run([array.data_ptr() for array in named.values()], gpu_of(like))
    return outputs


def _define(name: str, tags: Sequence[Any]) -> None:
    torch.library.define(name, "(str call, Tensor[] arrays) -> Tensor[]", tags=tuple(tags))
    torch.library.impl(name, ("cpu", "cuda"), _run)
    torch.library.register_fake(name, _allocate)
    # An exported program holds the operator without Run around it.
    torch.library.register_autograd(
        name,
        lambda ctx, cotangents: (None, _pull_back(ctx, ctx.needs_input_grad[1], cotangents)),
        setup_context=lambda ctx, inputs, output: _remember(
            ctx, _decode(inputs[0]), inputs[1], output
        ),
    )


# The two differ only in whether torch.compile may put them in a CUDA graph.
_define(
    "pliant::run", [torch.Tag.cudagraph_unsafe] if hasattr(torch.Tag, "cudagraph_unsafe") else []
)
_define("pliant::run_in_graph", [])
