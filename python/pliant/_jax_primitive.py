"""The operator as JAX knows it.

It is a primitive rather than a custom_vjp, so that it has both modes of differentiation, and so
that an input which vmap leaves unmapped is still shared when its gradient is taken.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from pliant import _core, _layers
from pliant._chain_rule import linearise, tangents_of
from pliant._layers import Arrays, Call, Framework, Pattern, field_of
from pliant._shapes import Shape

# The name and the int32 entries of each array of a sparse pattern. They are constants of the
# program, since the solver reads them on the host.
Patterns = tuple[tuple[str, bytes], ...]


def framework_of(patterns: Patterns) -> Framework:
    def pattern(name: str) -> Pattern | None:
        found = {key: np.frombuffer(entries, np.int32) for key, entries in patterns}
        if f"starts.{name}" not in found:
            return None
        lengths = np.diff(found[f"starts.{name}"])
        return Pattern(
            np.arange(len(lengths)).repeat(lengths), found[f"indices.{name}"], len(lengths)
        )

    def add_at(terms: Any, places: Any, size: int) -> Any:
        return jnp.zeros((terms.shape[0], size), terms.dtype).at[:, places].add(terms)

    def transpose(linear: Callable[[Arrays], Arrays], like: Arrays, seeds: Arrays) -> Arrays:
        return jax.vjp(linear, jax.tree.map(jnp.zeros_like, like))[1](seeds)[0]

    return Framework(jnp, partial(_bind, patterns), pattern, add_at, transpose)


def _bind(patterns: Patterns, call: Call, *arrays: Any) -> Sequence[Any]:
    """Under shard_map every operand must vary over the same axes; its gradient is then summed."""
    if any(any(jax.typeof(array).sharding.spec) for array in arrays):
        return _bind_sharded(patterns, call, arrays)
    axes = [_varying_axes(array) for array in arrays]
    every = frozenset[Any]().union(*axes)
    operands = [
        _vary(array, tuple(every - own)) if own != every else array
        for array, own in zip(arrays, axes, strict=True)
    ]
    return _primitive.bind(*operands, call=call, patterns=patterns)


def _bind_sharded(patterns: Patterns, call: Call, arrays: Sequence[Any]) -> Sequence[Any]:
    """On an explicit mesh each device takes its part of the batch, and all of any one problem."""
    shardings = [jax.typeof(array).sharding for array in arrays]
    mesh = next(each.mesh for each in shardings if any(each.spec))
    split = next((each.spec[0] for each in shardings if each.spec[0]), None)
    specs = call.name([PartitionSpec(split if a.shape[0] != 1 else None) for a in arrays])
    if hasattr(jax.sharding, "reshard"):  # Before it, shard_map did this.
        wanted = [NamedSharding(mesh, spec) for spec in specs.values()]
        arrays = [jax.sharding.reshard(*each) for each in zip(arrays, wanted, strict=True)]
    if split is None:
        return _primitive.bind(*arrays, call=call, patterns=patterns)

    # The gradient in an input lies as that input does.
    outputs = [
        specs.get(k.replace("gradient", "problem"), PartitionSpec(split)) for k in call.outputs
    ]

    def on_device(*parts: Any) -> list[Any]:
        found = zip(_bind(patterns, call, *parts), outputs, strict=True)
        return [part if spec[0] else jax.lax.psum(part, split) for part, spec in found]

    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=tuple(specs.values()),
        out_specs=outputs,
        axis_names=set(split if isinstance(split, tuple) else [split]),
    )(*arrays)


def _varying_axes(array: Any) -> frozenset[Any]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _vary(array: Any, axes: tuple[Any, ...]) -> Any:
    if hasattr(jax.lax, "pcast"):
        return jax.lax.pcast(array, axes, to="varying")
    return jax.lax.pvary(array, axes)


@partial(jax.jit, static_argnames=("call", "patterns"))
def _run_now(*arrays: Any, call: Call, patterns: Patterns) -> Sequence[Any]:
    return _primitive.bind(*arrays, call=call, patterns=patterns)


def _evaluate(*arrays: Any, **static: Any) -> Sequence[Any]:
    with jax.disable_jit(False):  # Only a compiled program can call a handler.
        if static["call"].on_failure != "raise":
            return _run_now(*arrays, **static)
        try:
            return jax.block_until_ready(_run_now(*arrays, **static))
        except ValueError as error:  # JAX gives a handler's error this type once it has compiled.
            if not str(error).startswith("INTERNAL"):
                raise
            raise RuntimeError(str(error).removeprefix("INTERNAL: ")) from None


def _shapes(call: Call, types: Sequence[Any], patterns: Patterns) -> dict[str, Shape]:
    shapes = {name: kind.shape for name, kind in call.name(types).items()}
    return shapes | {name: (len(entries) // 4,) for name, entries in patterns}


def _output_types(*types: Any, call: Call, patterns: Patterns) -> list[Any]:
    shapes, like = _shapes(call, types, patterns), call.name(types)["problem.c"]
    whole = NamedSharding(like.sharding.mesh, PartitionSpec())
    return [
        like.update(
            shape=shape,
            dtype=np.dtype(np.int32) if name in _layers.INTEGERS else like.dtype,
            weak_type=False,
            sharding=whole,
        )
        for name, shape in zip(call.outputs, _layers.output_shapes(call, shapes), strict=True)
    ]


def _lower(
    context: Any, *operands: Any, call: Call, patterns: Patterns, target: str = "pliant"
) -> Any:
    settings = call.settings
    attributes: dict[str, Any] = {
        "operation": call.operation,
        "names": " ".join(call.inputs + call.outputs),
        "max_iterations": np.int32(settings.max_iterations),
        "threads": np.int32(settings.threads or 0),
        "verbose": settings.verbose,
        "on_failure": np.uint8(_layers.ON_FAILURE.index(call.on_failure)),
    }
    for name in ("backend", "instruction_set", "cuda_path"):
        attributes[name] = np.uint8(settings.code(name))
    for name in ("eps_abs", "eps_rel", "data_eps", "time_limit"):
        if getattr(settings, name) is not None:
            attributes[name] = np.float64(getattr(settings, name))
    attributes |= {name: np.frombuffer(entries, np.int32) for name, entries in patterns if entries}
    return jax.ffi.ffi_lowering(target)(context, *operands, **attributes)


def _lower_for_cuda(context: Any, *operands: Any, call: Call, patterns: Patterns) -> Any:
    """XLA captures a call that has never run, for which only a solve can be set up."""
    in_graph = None
    if call.operation == "solve":
        in_graph = _layers.for_graph(call, _shapes(call, context.avals_in, patterns))
    target = "pliant_in_graph" if in_graph else "pliant"
    return _lower(context, *operands, call=in_graph or call, patterns=patterns, target=target)


def _push_forward(
    arrays: Sequence[Any], directions: Sequence[Any], *, call: Call, patterns: Patterns
) -> tuple[Sequence[Any], list[Any]]:
    results = _bind(patterns, call, *arrays)
    is_solve = call.operation == "solve"
    saved = _layers.point_of(call, arrays, results) if is_solve else call.name(arrays)
    moved = {k: each for k, each in call.name(directions).items() if not isinstance(each, ad.Zero)}
    tangents = tangents_of(framework_of(patterns), call, saved, moved)
    return results, [
        tangents.get(field_of(name), ad.Zero(jax.typeof(result).to_tangent_aval()))
        for name, result in zip(call.outputs, results, strict=True)
    ]


def _transpose(cotangents: Sequence[Any], *arrays: Any, call: Call, patterns: Patterns) -> Any:
    """A jvp and the vjp at the same point are each other's transposes."""
    named = call.name(arrays)
    shapes = {field_of(k): a.aval.shape for k, a in named.items() if ad.is_undefined_primal(a)}
    seeds = {
        field_of(name): cotangent
        for name, cotangent in zip(call.outputs, cotangents, strict=True)
        if not isinstance(cotangent, ad.Zero)
    }
    linear = linearise(framework_of(patterns), call, named)
    found = linear.transpose(seeds, shapes) if call.operation == "jvp" else linear.jvp(seeds)
    return [found[field_of(k)] if ad.is_undefined_primal(a) else None for k, a in named.items()]


def _map(arrays: Sequence[Any], axes: Sequence[Any], *, call: Call, patterns: Patterns) -> Any:
    times = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    outputs = _layers.run_mapped(partial(_bind, patterns), call, arrays, axes, times, jnp)
    return outputs, (0,) * len(outputs)


if not _core.xla_handlers():
    raise ImportError("this Pliant was built without jaxlib's headers: install jaxlib, and rebuild")
for (_target, _platform), _handler in _core.xla_handlers().items():
    jax.ffi.register_ffi_target(_target, _handler, platform=_platform)

_primitive = Primitive("pliant")
_primitive.multiple_results = True
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_output_types)
mlir.register_lowering(_primitive, _lower)
mlir.register_lowering(_primitive, _lower_for_cuda, platform="cuda")
ad.primitive_jvps[_primitive] = _push_forward
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _map
