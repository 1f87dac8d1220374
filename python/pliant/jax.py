"""`pliant.solve` on JAX's arrays, under jit, vmap, grad and scan.

It is a primitive rather than a custom_vjp, so that it has both modes of differentiation, and so
that an input which vmap leaves unmapped is still shared when its gradient is taken.
"""

from collections.abc import Sequence
from functools import partial
from math import inf
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from pliant import _core, _layers
from pliant._inputs import real_array
from pliant._jax_stage import Stage
from pliant._layers import Arrays, Call, field_of
from pliant._result import FIELDS, Result
from pliant._shapes import START
from pliant._solver import Data, WarmStart

__all__ = ["Stage", "solve"]

# The name and the int32 entries of each array of a sparse pattern. They are constants of the
# program, since the solver reads them on the host.
_Patterns = tuple[tuple[str, bytes], ...]


def solve(
    Q: Data,
    c: Data,
    A: Data = None,
    b: Data = None,
    G: Data = None,
    h: Data = None,
    *,
    l: Data = None,
    lb: Data = None,
    ub: Data = None,
    gamma: Data = 0.0,
    eq_compliance: Data = 1.0,
    ineq_compliance: Data = 1.0,
    eq_cap: Data = inf,
    ineq_cap: Data = inf,
    warm_start: WarmStart = None,
    **settings: Any,
) -> Result[jax.Array]:
    """Solves like `pliant.solve`, as a call inside XLA's program on the CPU or on CUDA.

    x, y, z, z_box, the violations and the objective have first derivatives in every input but the
    warm start, in reverse and forward mode. A problem that is neither SOLVED nor RELAXED
    contributes zero. A sparse matrix is a `SparseBatch`, whose values may be traced. Settings are
    static. The result is a pytree.
    """
    problem = (Q, c, A, b, G, h, l, lb, ub, gamma, eq_compliance, ineq_compliance, eq_cap, ineq_cap)
    given = _layers.collect(problem, warm_start)
    sparse = {name: m for name, value in given.items() if (m := _layers.read_sparse(name, value))}
    arrays = as_arrays(given | {name: matrix.values for name, matrix in sparse.items()})
    arrays |= {name: matrix._replace(values=arrays[name]) for name, matrix in sparse.items()}
    batch, call, arrays = _layers.plan_solve(arrays, settings, jnp)
    _check_shapes(call, arrays)

    names = [name for name in arrays if name.startswith(_layers.PATTERNS)]
    patterns = tuple((name, arrays.pop(name).tobytes()) for name in names)
    call = Call(call.operation, tuple(arrays), call.outputs, call.settings)
    return Result(*_layers.unflattened(batch, _bind(patterns, call, *arrays.values())))


def as_arrays(given: Arrays) -> Arrays:
    """The values as arrays of JAX's widest float, unless every floating array is narrower."""
    arrays = {}
    floating = []
    for name, value in given.items():
        is_list = isinstance(value, list | tuple)
        if is_list and any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            value = jnp.asarray(value)
        array = arrays[name] = value if isinstance(value, jax.Array) else real_array(name, value)
        if jnp.iscomplexobj(array):
            raise TypeError(f"{name} has dtype {array.dtype}; expected real numbers")
        has_say = name not in START and not is_list and array.ndim > 0 and array.size > 0
        if has_say and jnp.issubdtype(array.dtype, jnp.floating):
            floating.append(array.dtype.itemsize)
    dtype = jnp.dtype("float32") if floating and max(floating) <= 4 else jnp.result_type(float)
    return {name: jnp.asarray(array.astype(dtype)) for name, array in arrays.items()}


def _check_shapes(call: Call, arrays: Arrays) -> None:
    """Raises now what the program would raise when it runs. Only the patterns are read."""
    placeholder = np.zeros(1)
    memory = {}
    for name, array in arrays.items():
        held = array if name.startswith(_layers.PATTERNS) else placeholder
        memory[name] = held.ctypes.data, array.shape, (0,) * array.ndim
    if all(isinstance(size, int) for array in arrays.values() for size in array.shape):
        _core.run_layer("check", memory, False, call.settings, None)


def _bind(patterns: _Patterns, call: Call, *arrays: Any) -> Sequence[Any]:
    """Under shard_map every operand must vary over the same axes; its gradient is then summed."""
    axes = [_varying_axes(array) for array in arrays]
    every = frozenset[Any]().union(*axes)
    operands = [
        _vary(array, tuple(every - own)) if own != every else array
        for array, own in zip(arrays, axes, strict=True)
    ]
    return _primitive.bind(*operands, call=call, patterns=patterns)


def _varying_axes(array: Any) -> frozenset[Any]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _vary(array: Any, axes: tuple[Any, ...]) -> Any:
    if hasattr(jax.lax, "pcast"):
        return jax.lax.pcast(array, axes, to="varying")
    return jax.lax.pvary(array, axes)


@partial(jax.jit, static_argnames=("call", "patterns"))
def _run_now(*arrays: Any, call: Call, patterns: _Patterns) -> Sequence[Any]:
    return _primitive.bind(*arrays, call=call, patterns=patterns)


def _evaluate(*arrays: Any, **static: Any) -> Sequence[Any]:
    with jax.disable_jit(False):  # Only a compiled program can call a handler.
        return _run_now(*arrays, **static)


def _output_types(*types: Any, call: Call, patterns: _Patterns) -> list[Any]:
    named = call.name(types)
    shapes = {name: kind.shape for name, kind in named.items()}
    shapes |= {name: (len(entries) // 4,) for name, entries in patterns}
    like = named["problem.c"]
    whole = jax.sharding.NamedSharding(like.sharding.mesh, jax.sharding.PartitionSpec())
    return [
        like.update(
            shape=shape,
            dtype=np.dtype(np.int32) if name in _layers.INTEGERS else like.dtype,
            weak_type=False,
            sharding=whole,
        )
        for name, shape in zip(call.outputs, _layers.output_shapes(call, shapes), strict=True)
    ]


def _lower(context: Any, *operands: Any, call: Call, patterns: _Patterns) -> Any:
    settings = call.settings
    attributes: dict[str, Any] = {
        "operation": call.operation,
        "names": " ".join(call.inputs + call.outputs),
        "max_iterations": np.int32(settings.max_iterations),
        "threads": np.int32(settings.threads or 0),
        "verbose": settings.verbose,
    }
    for name in ("backend", "instruction_set", "cuda_path"):
        attributes[name] = np.uint8(settings.code(name))
    for name in ("eps_abs", "eps_rel", "data_eps"):
        if getattr(settings, name) is not None:
            attributes[name] = np.float64(getattr(settings, name))
    attributes |= {name: np.frombuffer(entries, np.int32) for name, entries in patterns if entries}
    return jax.ffi.ffi_lowering("pliant")(context, *operands, **attributes)


def _push_forward(
    arrays: Sequence[Any], directions: Sequence[Any], *, call: Call, patterns: _Patterns
) -> tuple[Sequence[Any], list[Any]]:
    if call.operation != "solve":
        raise NotImplementedError(_layers.NO_SECOND_DERIVATIVE)
    results = _bind(patterns, call, *arrays)
    seeds = {
        f"direction.{field_of(name)}": direction
        for name, direction in call.name(directions).items()
        if not isinstance(direction, ad.Zero) and name not in START
    }
    tangents = {
        field: ad.Zero(jax.typeof(result).to_tangent_aval())
        for field, result in zip(FIELDS, results, strict=True)
    }
    if seeds:
        point = _layers.point_of(call, arrays, results)
        linear, operands = _layers.plan_derivative(point, seeds, call.settings)
        tangents.update(
            zip(_layers.DIFFERENTIABLE, _bind(patterns, linear, *operands), strict=True)
        )
    return results, list(tangents.values())


def _transpose(cotangents: Sequence[Any], *arrays: Any, call: Call, patterns: _Patterns) -> Any:
    """The transpose of a jvp is the vjp at the same point."""
    if call.operation != "jvp":
        raise NotImplementedError(f"Pliant's {call.operation} cannot be transposed")
    named = call.name(arrays)
    point = {name: array for name, array in named.items() if not name.startswith("direction.")}
    wanted = {
        field_of(name): a.aval.shape for name, a in named.items() if ad.is_undefined_primal(a)
    }
    for field, shape in wanted.items():  # After vmap, a shared input may move in many directions.
        if shape[0] != 1:
            point[f"problem.{field}"] = jnp.broadcast_to(point[f"problem.{field}"], shape)
    seeds = {
        f"cotangent.{field}": cotangent
        for field, cotangent in zip(_layers.DIFFERENTIABLE, cotangents, strict=True)
        if not isinstance(cotangent, ad.Zero)
    }
    adjoint, operands = _layers.plan_derivative(point, seeds, call.settings, list(wanted))
    gradients = {
        f"direction.{field}": gradient if gradient.shape == shape else gradient.sum(0)[None]
        for (field, shape), gradient in zip(
            wanted.items(), _bind(patterns, adjoint, *operands), strict=True
        )
    }
    return list(map(gradients.get, call.inputs))


def _map(arrays: Sequence[Any], axes: Sequence[Any], *, call: Call, patterns: _Patterns) -> Any:
    times = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    outputs = _layers.run_mapped(partial(_bind, patterns), call, arrays, axes, times, jnp)
    return outputs, (0,) * len(outputs)


if not _core.xla_handlers():
    raise ImportError("this Pliant was built without jaxlib's headers: install jaxlib, and rebuild")
for _platform, _handler in _core.xla_handlers().items():
    jax.ffi.register_ffi_target("pliant", _handler, platform=_platform)

_primitive = Primitive("pliant")
_primitive.multiple_results = True
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_output_types)
mlir.register_lowering(_primitive, _lower)
ad.primitive_jvps[_primitive] = _push_forward
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _map
jax.tree_util.register_pytree_with_keys(
    Result,
    lambda result: ([(jax.tree_util.GetAttrKey(f), getattr(result, f)) for f in FIELDS], None),
    lambda _, arrays: Result(*arrays),
)
