"""`pliant.solve` on PyTorch's tensors, differentiable."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from pliant._extras import needs_extra

with needs_extra("torch", "PyTorch"):
    import torch
    from torch.utils import _pytree

from pliant import _layers, _torch_eager
from pliant._half_precision import lift
from pliant._inputs import real_array
from pliant._layers import Arrays
from pliant._result import FIELDS, Result, Status
from pliant._shapes import MATRICES, START
from pliant._solver import Data, WarmStart
from pliant._sparse import Compressed, SparseBatch, is_scipy_sparse
from pliant._torch_operator import Run, framework_of

__all__ = ["QPFunction", "solve"]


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
) -> Result[torch.Tensor]:
    """Solves like `pliant.solve`, on the tensors' device and its current stream.

    x, y, z, z_box, the violations and the objective have first and second derivatives in every
    input but the warm start, in reverse and forward mode. A problem that is neither SOLVED nor
    RELAXED contributes zero. A sparse matrix is a `SparseBatch` with a tensor of values, or a CSR
    tensor.

    Args:
        smoothing: With μ > 0 the values stay exact, and the derivatives are those of the point
            where each limit's room times its multiplier is μ. A number, or an array with no axes.
        on_failure: "warn", "raise" or "ignore", for a problem that is neither SOLVED nor RELAXED.
            On a GPU only "raise" waits for the answer, and a warning may come a little late.
    """
    problem = (Q, c, A, b, G, h, l, lb, ub, gamma, eq_compliance, ineq_compliance, eq_cap, ineq_cap)
    given = _layers.collect(problem, warm_start, smoothing)
    _layers.check_on_failure(on_failure)
    rounding = _rounding_of(Q)
    if rounding is None and _torch_eager.is_eager():
        fields = _torch_eager.solve(given, _layers.settings_of(settings), on_failure)
        if fields is not None:
            return Result(*fields)
    sparse = {}
    for name, value in given.items():
        if (matrix := _read_sparse(name, value)) is not None:
            sparse[name] = matrix
    tensors = as_tensors(given | {name: matrix.values for name, matrix in sparse.items()})
    for name, matrix in sparse.items():
        starts, indices = (torch.as_tensor(part, device="cpu").int() for part in matrix[:2])
        tensors[name] = Compressed(starts, indices, tensors[name], matrix.rows, matrix.cols, False)
    return Result(*_solve(tensors, settings, on_failure, rounding))


def as_tensors(given: Arrays) -> Arrays:
    """The values as tensors on one device: float64, unless every floating array is narrower."""
    devices = {
        name: value.device
        for name, value in given.items()
        if isinstance(value, torch.Tensor) and (value.ndim > 0 or value.device.type != "cpu")
    }
    device = next(iter(devices.values())) if devices else torch.device("cpu")
    tensors = {}
    floating = []
    for name, value in given.items():
        if devices.get(name, device) != device:
            raise ValueError(f"{name} is on {devices[name]}; expected {device}, like the others")
        tensor = tensors[name] = _as_tensor(name, value, device)
        has_say = name not in START and not isinstance(value, list | tuple) and tensor.ndim > 0
        if has_say and tensor.is_floating_point() and tensor.numel() > 0:
            floating.append(tensor.dtype)
    dtype = torch.float32 if floating and torch.float64 not in floating else torch.float64
    return {name: tensor.to(device, dtype) for name, tensor in tensors.items()}


def _as_tensor(name: str, value: Any, device: torch.device) -> torch.Tensor:
    if isinstance(value, int | float):  # Made where it is needed: a copy would wait for the stream.
        # torch.compile keeps a factor symbolic, where it would compile again for a new fill.
        return torch.ones((), dtype=torch.float64, device=device) * value
    if not isinstance(value, torch.Tensor):
        if torch.compiler.is_compiling():
            return torch.as_tensor(value, dtype=torch.float64 if isinstance(value, list) else None)
        array = real_array(name, value)
        return torch.from_numpy(array.astype(array.dtype.newbyteorder("="), order="C"))
    if value.is_complex():
        raise TypeError(f"{name} has dtype {value.dtype}; expected real numbers")
    if value.layout != torch.strided:
        raise TypeError(f"{name} has layout {value.layout}; expected a dense tensor")
    return value


def _read_sparse(name: str, value: Any) -> Compressed | None:
    if not isinstance(value, torch.Tensor):
        pattern = value.pattern if isinstance(value, SparseBatch) else value
        if torch.compiler.is_compiling() and is_scipy_sparse(pattern) and pattern.format == "csr":
            # Dynamo cannot follow the usual checks. C++ repeats those that matter.
            values = value.values if isinstance(value, SparseBatch) else value.data
            rows, cols = pattern.shape
            return Compressed(pattern.indptr, pattern.indices, values, rows, cols, False)
        return _layers.read_sparse(name, value)
    if value.layout == torch.strided or name not in MATRICES:
        return None
    if value.layout != torch.sparse_csr or value.ndim != 2:
        raise TypeError(
            f"{name} has layout {value.layout} and {value.ndim} axes; expected one CSR matrix, or"
            " a SparseBatch"
        )
    rows, cols = value.shape
    return Compressed(value.crow_indices(), value.col_indices(), value.values(), rows, cols, False)


def _rounding_of(Q: Any) -> torch.dtype | None:
    """The 16-bit type that Q was rounded to. Under autocast, a float32 Q may hide one."""
    if isinstance(Q, SparseBatch):
        Q = Q.values
    if not isinstance(Q, torch.Tensor) or Q.dtype == torch.float64:
        return None
    if Q.dtype in (torch.bfloat16, torch.float16):
        return Q.dtype
    device = "cuda" if Q.is_cuda else "cpu"
    return torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else None


# Dynamo cannot follow a Function that has a forward derivative; the later stages of compile can.
@torch.compiler.allow_in_graph
def _solve(
    tensors: Arrays, settings: dict[str, Any], on_failure: str, rounding: torch.dtype | None
) -> tuple[torch.Tensor, ...]:
    tensors = {
        k: value.detach() if k in _layers.CONSTANTS else value for k, value in tensors.items()
    }
    batch, call, arrays = _layers.plan_solve(
        tensors, _layers.settings_of(settings), on_failure, torch
    )
    if rounding is not None:
        Q = arrays["problem.Q"]
        added = lift(framework_of(arrays), call, arrays, Q.detach(), torch.finfo(rounding))
        arrays["problem.Q"] = Q + added
    return _layers.unflattened(batch, Run.apply(call, *arrays.values()))


def QPFunction(
    eps: float = 1e-12,
    verbose: int = 0,
    notImprovedLim: int = 3,
    maxIter: int = 20,
    solver: Any = None,
    check_Q_spd: bool = True,
    **keywords: Any,
) -> Callable[..., torch.Tensor]:
    """qpth's layer, called as `QPFunction()(Q, p, G, h, A, b)`, with qpth's conventions.

    An empty tensor stands for absent constraints, x always has a batch axis, and an input without
    one gets the mean of the problems' gradients, where `solve` gives it their sum.

    Args:
        eps, notImprovedLim, maxIter, solver: Not read. They steer qpth's own method.
        verbose: Below zero, a problem that fails causes no warning.
        check_Q_spd: Raise RuntimeError if a Q is not convex. Semidefinite is enough.
        **keywords: Those of `solve`, such as gamma and smoothing.
    """
    keywords = {"on_failure": "ignore" if verbose < 0 else "warn"} | keywords
    return partial(_solve_as_qpth, check_Q_spd, keywords)


def _solve_as_qpth(check: bool, keywords: dict[str, Any], *arrays: torch.Tensor) -> torch.Tensor:
    ranks = dict(Q=3, c=2, G=3, h=2, A=3, b=2)
    if len(arrays) != len(ranks):
        raise TypeError(f"the layer got {len(arrays)} arguments; expected Q, p, G, h, A and b")
    given = {name: array for name, array in zip(ranks, arrays, strict=True) if array.numel() > 0}
    count = max(
        (len(array) for name, array in given.items() if array.ndim == ranks[name]), default=1
    )
    for name, array in given.items():
        if array.ndim not in (ranks[name], ranks[name] - 1):
            raise RuntimeError(
                f"{'p' if name == 'c' else name} has {array.ndim} axes; expected {ranks[name]}, or"
                " one less if the batch shares it"
            )
        if array.ndim < ranks[name]:  # The same values, with a share of the gradient.
            fixed = array.detach()
            given[name] = (fixed + torch.where(fixed.isfinite(), array - fixed, 0) / count)[None]
    result = solve(given.pop("Q", None), given.pop("c", None), **given, **keywords)
    if check and (result.status == int(Status.NONCONVEX)).any():
        raise RuntimeError("Q is not SPD, nor semidefinite")
    return result.x


_pytree.register_pytree_node(
    Result,
    lambda result: ([getattr(result, field) for field in FIELDS], None),
    lambda arrays, _: Result(*arrays),
    serialized_type_name="pliant.Result",
)
