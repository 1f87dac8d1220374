"""`pliant.solve` on JAX's arrays, under jit, vmap, grad and scan."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from pliant._extras import needs_extra

with needs_extra("jax", "JAX"):
    import jax
    import jax.numpy as jnp

from pliant import _core, _layers
from pliant._half_precision import lift
from pliant._inputs import real_array
from pliant._jax_primitive import framework_of
from pliant._jax_stage import Stage
from pliant._layers import Arrays, Call
from pliant._result import FIELDS, Result
from pliant._shapes import START
from pliant._solver import Data, WarmStart

__all__ = ["Stage", "solve"]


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
    smoothing: Data = 0.0,
    on_failure: str = "warn",
    **settings: Any,
) -> Result[jax.Array]:
    """Solves like `pliant.solve`, as a call inside XLA's program on the CPU or on CUDA.

    x, y, z, z_box, the violations and the objective have first and second derivatives in every
    input but the warm start, in reverse and forward mode. A problem that is neither SOLVED nor
    RELAXED contributes zero. A sparse matrix is a `SparseBatch`, whose values may be traced.
    Settings and `on_failure` are static. The result is a pytree.

    Args:
        smoothing: With μ > 0 the values stay exact, and the derivatives are those of the point
            where each limit's room times its multiplier is μ. A number, or an array with no axes.
        on_failure: "warn", "raise" or "ignore", for a problem that is neither SOLVED nor RELAXED.
            On a GPU only "raise" waits for the answer, and a warning may come a little late.
    """
    problem = (Q, c, A, b, G, h, l, lb, ub, gamma, eq_compliance, ineq_compliance, eq_cap, ineq_cap)
    given = _layers.collect(problem, warm_start, smoothing)
    _layers.check_on_failure(on_failure)
    sparse = {name: m for name, value in given.items() if (m := _layers.read_sparse(name, value))}
    given |= {name: matrix.values for name, matrix in sparse.items()}
    arrays = as_arrays(given)
    arrays |= {name: matrix._replace(values=arrays[name]) for name, matrix in sparse.items()}
    batch, call, arrays = _layers.plan_solve(arrays, _layers.settings_of(settings), on_failure, jnp)
    _check_shapes(call, arrays)

    names = [name for name in arrays if name.startswith(_layers.PATTERNS)]
    framework = framework_of(tuple((name, arrays.pop(name).tobytes()) for name in names))
    call = replace(call, inputs=tuple(arrays))
    if (dtype := getattr(given.get("Q"), "dtype", None)) in (jnp.bfloat16, jnp.float16):
        fixed = jax.lax.stop_gradient(arrays["problem.Q"])
        arrays["problem.Q"] += lift(framework, call, arrays, fixed, jnp.finfo(dtype))
    return Result(*_layers.unflattened(batch, framework.run(call, *arrays.values())))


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
    if not all(isinstance(size, int) for array in arrays.values() for size in array.shape):
        return
    placeholder = np.zeros(1)
    layouts = [(name, array.shape, (0,) * array.ndim) for name, array in arrays.items()]
    held = [a if name.startswith(_layers.PATTERNS) else placeholder for name, a in arrays.items()]
    _core.Layer("check", layouts, False, call.settings, 0).run([a.ctypes.data for a in held], None)


jax.tree_util.register_pytree_with_keys(
    Result,
    lambda result: ([(jax.tree_util.GetAttrKey(f), getattr(result, f)) for f in FIELDS], None),
    lambda _, arrays: Result(*arrays),
)
