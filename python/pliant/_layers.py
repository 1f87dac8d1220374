"""What pliant.torch and pliant.jax have in common: one operator on named arrays.

An array is named for the C++ argument and field that it is, as in "problem.Q" or "gradient.h", and
has one batch axis, of length 1 if it is shared. A sparse matrix adds "starts.Q" and "indices.Q".
"smoothing" is one number, which a solve only hands on to its derivatives. `xp` is the framework's
module of array functions.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

from pliant._inputs import start_parts, warn_caller
from pliant._result import FIELDS
from pliant._settings import Settings
from pliant._shapes import MATRICES, NAMES, START, Shape, arrange
from pliant._sparse import Compressed, SparseBatch, compress, is_scipy_sparse

SOLUTION = ("x", "y", "z", "z_box", "eq_violation", "ineq_violation", "status")
DIFFERENTIABLE = (*SOLUTION[:-1], "objective")
INTEGERS = ("result.status", "result.iterations")
PATTERNS = ("starts.", "indices.")
CONSTANTS = (*START, "smoothing")
RESULTS = tuple(f"result.{field}" for field in FIELDS)
ON_FAILURE = ("warn", "raise", "ignore")  # In the order of the C++ enumeration.

# The fused path is the best on any GPU up to so many variables if a problem is dense, and variables
# and rows if it is sparse.
_MOST_DENSE_IN_GRAPH = 256
_MOST_SPARSE_IN_GRAPH = 128

_NUMBER = (int, float)
_DEFAULTS = dict(gamma=0, eq_compliance=1, ineq_compliance=1, eq_cap=inf, ineq_cap=inf)
_DEFAULT_SETTINGS = Settings()

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Call:
    """Everything about one use of the operator, but its arrays."""

    operation: str  # "solve", "vjp", "jvp", or "base" for the point at which those two are taken
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    settings: Settings
    on_failure: str = "ignore"

    def name(self, arrays: Sequence[Any]) -> Arrays:
        return dict(zip(self.inputs, arrays, strict=True))


class Pattern(NamedTuple):
    """Where each stored entry of a sparse matrix lies, as arrays of the framework."""

    rows: Any
    columns: Any
    height: int


class Framework(NamedTuple):
    """What the code that both layers share needs of either."""

    xp: Any
    run: Callable[..., Sequence[Any]]  # The operator, as run(call, *arrays).
    pattern: Callable[[str], Pattern | None]  # Of "Q", "A" or "G".
    add_at: Callable[[Any, Any, int], Any]  # (terms, places along the last axis, its length)
    transpose: Callable[[Callable[[Arrays], Arrays], Arrays, Arrays], Arrays]  # (f, like, seeds)


def field_of(name: str) -> str:
    return name.partition(".")[2]


def fields_of(role: str, arrays: Arrays) -> Arrays:
    """Those of one role, such as "problem", by their fields."""
    return {field_of(name): a for name, a in arrays.items() if name.startswith(f"{role}.")}


def in_role(role: str, fields: Arrays) -> Arrays:
    return {f"{role}.{field}": array for field, array in fields.items()}


def collect(problem: Sequence[Any], warm_start: Any, smoothing: Any) -> Arrays:
    """The arguments, in the order of NAMES, that say more than their defaults do."""
    given = {
        name: value
        for name, value in zip(NAMES, (*problem, *start_parts(warm_start)), strict=True)
        if value is not None and not (isinstance(value, _NUMBER) and value == _DEFAULTS.get(name))
    }
    if isinstance(smoothing, _NUMBER):
        if not 0 <= smoothing < inf:
            raise ValueError(f"smoothing is {smoothing}; expected a finite number, zero or more")
        if smoothing == 0:
            return given
    elif getattr(smoothing, "shape", None) != ():
        raise TypeError(f"smoothing is {smoothing!r}; expected a number, or an array with no axes")
    return given | {"smoothing": smoothing}


def check_on_failure(on_failure: Any) -> None:
    if not isinstance(on_failure, str) or on_failure not in ON_FAILURE:
        raise ValueError(f"on_failure is {on_failure!r}; expected one of {ON_FAILURE}")


def warn_of_failures(message: str) -> None:
    """C++ calls this, from any thread."""
    warn_caller(message, RuntimeWarning)


def settings_of(keywords: Mapping[str, Any]) -> Settings:
    return _DEFAULT_SETTINGS.updated(**keywords) if keywords else _DEFAULT_SETTINGS


def read_sparse(name: str, value: Any) -> Compressed | None:
    """A SparseBatch or a SciPy matrix in compressed rows, and None for anything else."""
    if not isinstance(value, SparseBatch) and not is_scipy_sparse(value):
        return None
    if name not in MATRICES:
        raise TypeError(f"{name} is sparse, which only Q, A and G may be")
    matrix = compress(name, value)
    return compress(name, value.tocsr()) if matrix.by_columns else matrix


def plan_solve(
    given: Arrays, settings: Settings, on_failure: str, xp: Any
) -> tuple[Shape, Call, Arrays]:
    """The batch's shape, and the call that solves it, from arrays of one dtype and device."""
    batch, arranged = arrange({k: v for k, v in given.items() if k != "smoothing"}, xp)
    arrays: Arrays = {}
    widths = {}
    for name, value in arranged.items():
        if isinstance(value, Compressed):
            arrays |= {f"starts.{name}": value.starts, f"indices.{name}": value.indices}
            widths[name], value = value.cols, value.values
        elif name in (*MATRICES, "c", "lb", "ub"):
            widths[name] = value.shape[-1]
        arrays[name if name in START else f"problem.{name}"] = value
    if not widths:
        raise ValueError("the problem has no variables: give at least Q or c")

    # The operator takes the number of variables from c.
    first = "c" if "c" in widths else next(iter(widths))
    if first != "c":
        zero = xp.zeros_like(arrays[f"problem.{first}"].sum())
        arrays["problem.c"] = xp.broadcast_to(zero, (1, widths[first]))
    for name, width in widths.items():
        if f"starts.{name}" in arrays and width != widths[first]:
            raise ValueError(
                f"{name} has {width} columns; expected {widths[first]}, as {first} has"
            )
    if "smoothing" in given:
        arrays["smoothing"] = given["smoothing"].reshape((1,))
    return batch, Call("solve", tuple(arrays), RESULTS, settings, on_failure), arrays


def for_graph(call: Call, shapes: Mapping[str, Sequence[int]]) -> Call | None:
    """A solve as a compiler may put it in a CUDA graph, or None if it must stay outside.

    The library path waits for the host, and a replay could overwrite a failure before it is seen.
    """
    if call.on_failure != "ignore" or call.settings.cuda_path == "library":
        return None
    if call.settings.cuda_path != "auto":
        return call
    n, m, p = _sizes(shapes)
    sparse = any(name.startswith(PATTERNS) for name in shapes)
    if (n + m + p > _MOST_SPARSE_IN_GRAPH) if sparse else (n > _MOST_DENSE_IN_GRAPH):
        return None
    return replace(call, settings=call.settings.updated(cuda_path="fused"))


def point_of(call: Call, arrays: Sequence[Any], results: Sequence[Any]) -> Arrays:
    """What the derivatives of a solve depend on."""
    problem = {name: array for name, array in call.name(arrays).items() if name not in START}
    return problem | {f"solution.{field}": results[FIELDS.index(field)] for field in SOLUTION}


def output_shapes(call: Call, shapes: Mapping[str, Sequence[int]]) -> list[Shape]:
    """From the shapes of the inputs, patterns included."""
    if call.operation == "vjp":
        return [tuple(shapes[f"problem.{field_of(name)}"]) for name in call.outputs]
    count, (n, m, p) = _count(shapes), _sizes(shapes)
    if call.operation == "base":
        return [(count, n if name == "base.x" else m + p + n) for name in call.outputs]
    items = dict(x=(n,), z_box=(n,), y=(m,), eq_violation=(m,), z=(p,), ineq_violation=(p,))
    return [(count, *items.get(field_of(name), ())) for name in call.outputs]


def unflattened(batch: Shape, results: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(array.reshape((*batch, *array.shape[1:])) for array in results)


def run_mapped(
    run: Any, call: Call, arrays: Sequence[Any], axes: Sequence[int | None], times: int, xp: Any
) -> tuple[Any, ...]:
    """vmap as one larger batch, in which what was shared stays so. Outputs are mapped on axis 0."""
    mapped = {name for name, axis in call.name(axes).items() if axis is not None}
    stacks = call.name(
        [a[None] if k is None else xp.moveaxis(a, k, 0) for a, k in zip(arrays, axes, strict=True)]
    )
    count = _count({name: stack.shape[1:] for name, stack in stacks.items()})
    if mapped == {"smoothing"}:  # A solve does not count it.
        mapped.add("problem.c")

    def merged(name: str, stack: Any) -> Any:
        apart = name.startswith("solution.") or name.replace("problem", "gradient") in call.outputs
        if name.startswith(PATTERNS) or (stack.shape[1] == 1 and name not in mapped and not apart):
            return stack[0]
        item = stack.shape[2:]
        return xp.broadcast_to(stack, (times, count, *item)).reshape((times * count, *item))

    def split(name: str, output: Any) -> Any:
        stack = output.reshape((times, count, *output.shape[1:]))
        summed = call.operation == "vjp" and stacks[f"problem.{field_of(name)}"].shape[1] != count
        return stack.sum(1)[:, None] if summed else stack

    outputs = run(call, *(merged(name, stack) for name, stack in stacks.items()))
    return tuple(map(split, call.outputs, outputs))


def _sizes(shapes: Mapping[str, Sequence[int]]) -> tuple[int, int, int]:
    """n, m and p."""

    def rows(matrix: str) -> int:
        if f"starts.{matrix}" in shapes:
            return shapes[f"starts.{matrix}"][0] - 1
        return shapes.get(f"problem.{matrix}", (1, 0))[1]

    return shapes["problem.c"][1], rows("A"), rows("G")


def _count(shapes: Mapping[str, Sequence[int]]) -> int:
    for name, shape in shapes.items():
        if not name.startswith(PATTERNS) and shape[0] != 1:
            return shape[0]
    return 1
