"""Stages of the SQP that are written in JAX, and differentiated and batched by it."""

from collections import defaultdict
from collections.abc import Callable
from numbers import Integral
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from pliant import sqp
from pliant.sqp._batch import BatchStage, Evaluator, Indices, Table
from pliant.sqp._problem import Vector

Function = Callable[[Any, Any, Any], Any]

# Nodes go to XLA in chunks of one of these sizes, so that it compiles once however many problems
# are still running. The largest spreads the cost of a call, and stays in the cache.
_CHUNKS = (8, 64, 256)


def _in_float64() -> Any:
    """A context, which JAX before 0.8 has among its experiments."""
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)


class Stage(BatchStage):
    """A stage of `pliant.sqp` from functions of (x, u, p), where p is `Problem.parameters`.

    Each takes one state and one control, and is traced in float64. The last stage has `nu=0` and
    no dynamics. Limits and compliances are those of `pliant.sqp.Stage`, and may be set later.
    Stages with the same function objects are compiled once and evaluated together.
    """

    def __init__(
        self,
        *,
        nx: int,
        nu: int = 0,
        cost: Function | None = None,
        dynamics: Function | None = None,
        equalities: Function | None = None,
        inequalities: Function | None = None,
        u_lb: ArrayLike = -np.inf,
        u_ub: ArrayLike = np.inf,
        x_lb: ArrayLike = -np.inf,
        x_ub: ArrayLike = np.inf,
        g_lb: ArrayLike = -np.inf,
        g_ub: ArrayLike = 0.0,
        dynamics_compliance: ArrayLike | None = None,
        eq_compliance: ArrayLike | None = None,
        ineq_compliance: ArrayLike | None = None,
    ) -> None:
        for name, size, least in (("nx", nx, 1), ("nu", nu, 0)):
            if not isinstance(size, Integral) or size < least:
                raise ValueError(f"{name} is {size!r}; expected an integer, {least} or more")
        functions = dict(
            cost=cost, dynamics=dynamics, equalities=equalities, inequalities=inequalities
        )
        for name, function in functions.items():
            if function is not None and not callable(function):
                raise TypeError(f"{name} is {function!r}; expected a function of (x, u, p)")
        self.nx, self.nu = int(nx), int(nu)
        self.u_lb, self.u_ub, self.x_lb, self.x_ub = u_lb, u_ub, x_lb, x_ub
        self.g_lb, self.g_ub = g_lb, g_ub
        self.dynamics_compliance = dynamics_compliance
        self.eq_compliance, self.ineq_compliance = eq_compliance, ineq_compliance
        self._batch_model = self._model = _model_of(self.nx, self.nu, functions)

    def evaluate(self, x: ArrayLike, u: ArrayLike, p: Any = None) -> sqp.Values:
        """The functions at one point."""
        evaluator, point = self._at(x, u, p)
        cost, following, h, g = evaluator.split(evaluator.values(*point)[0])
        return sqp.Values(cost.item(), following, h, g)

    def differentiate(self, x: ArrayLike, u: ArrayLike, p: Any = None) -> sqp.Derivatives:
        """Their derivatives there."""
        evaluator, point = self._at(x, u, p)
        rows = evaluator.derivatives(*point).reshape(-1, self.nx + self.nu)
        jacobian, hessian = np.split(rows, [-self.nx - self.nu])
        (lx, lu), (fx, fu), (hx, hu), (gx, gu), (lxx, lxu), (_, luu) = (
            np.hsplit(part, [self.nx])
            for part in (*evaluator.split(jacobian), *np.split(hessian, [self.nx]))
        )
        constraints = dict(fx=fx, fu=fu, hx=hx, hu=hu, gx=gx, gu=gu)
        return sqp.Derivatives(lx=lx[0], lu=lu[0], lxx=lxx, lxu=lxu, luu=luu, **constraints)

    def _at(self, x: ArrayLike, u: ArrayLike, p: Any) -> tuple["_Evaluator", tuple[Indices, Table]]:
        for name, given, size in (("x", x, self.nx), ("u", u, self.nu)):
            if np.size(given) != size:
                raise ValueError(f"{name} has size {np.size(given)}; expected size {size}")
        point = np.append(x, u).astype(np.float64)[None]
        return _Evaluator(self._model, {0: p}, 1, 0), (np.zeros(1, np.int64), point)


class _Model:
    """A stage's functions of z = (x, u), compiled for chunks of nodes."""

    def __init__(self, nx: int, nu: int, functions: dict[str, Function | None]) -> None:
        self.nx, self.nu, self.functions = nx, nu, functions
        self.values = _compiled(self._values)
        self.derivatives = _compiled(self._derivatives)
        self.hessians = _compiled(self._hessian)
        self.parts = jax.jit(self._parts)  # Which remembers their shapes.

    def __reduce__(self) -> tuple[Any, ...]:
        return _model_of, (self.nx, self.nu, self.functions)

    def bind(self, parameters: dict[int, Any], nodes: int, stage: int) -> dict[int, Evaluator]:
        alike: dict[Any, dict[int, Any]] = defaultdict(dict)
        for problem, p in parameters.items():
            leaves, structure = jax.tree.flatten(p)
            alike[structure, tuple(map(np.shape, leaves))][problem] = p
        evaluators: dict[int, Evaluator] = {}
        for group in alike.values():
            share = nodes * len(group) // len(parameters)
            evaluators |= dict.fromkeys(group, _Evaluator(self, group, share, stage))
        return evaluators

    def _part(self, name: str, z: Any, p: Any) -> Any:
        function = self.functions[name]
        if function is None:
            return jnp.zeros(1 if name == "cost" else 0)
        return jnp.ravel(jnp.asarray(function(z[: self.nx], z[self.nx :], p), float))

    def _parts(self, z: Any, p: Any) -> list[Any]:
        return [self._part(name, z, p) for name in self.functions]

    def _values(self, z: Any, p: Any) -> Any:
        return jnp.concatenate(self._parts(z, p))

    def _derivatives(self, z: Any, p: Any) -> Any:
        hessian = jax.hessian(lambda z: self._part("cost", z, p)[0])(z)
        return jnp.concatenate([jax.jacfwd(self._values)(z, p), hessian]).ravel()

    def _hessian(self, point: Any, p: Any) -> Any:
        z, multipliers = jnp.split(point, [self.nx + self.nu])
        weights = jnp.append(1.0, multipliers)
        return jax.hessian(lambda z: weights @ self._values(z, p))(z).ravel()


_models: WeakValueDictionary[Any, _Model] = WeakValueDictionary()


def _model_of(nx: int, nu: int, functions: dict[str, Function | None]) -> _Model:
    key = (nx, nu, *map(id, functions.values()))  # The model keeps the functions alive.
    return _models.get(key) or _models.setdefault(key, _Model(nx, nu, functions))


def _compiled(function: Callable[[Any, Any], Any]) -> Any:
    """For a chunk of nodes. Each leaf of p is given either for each node or once for all."""

    def over_nodes(points: Any, own: list[Any], shared: list[Any], structure: Any) -> Any:
        def at_node(point: Any, own: list[Any]) -> Any:
            leaves = [b if a is None else a for a, b in zip(own, shared, strict=True)]
            return function(point, structure.unflatten(leaves))

        return jax.vmap(at_node)(points, own)

    return jax.jit(over_nodes, static_argnums=3)


class _Evaluator:
    """A model with the parameters of some problems, which have one structure."""

    def __init__(self, model: _Model, parameters: dict[int, Any], nodes: int, stage: int) -> None:
        self._model, self.nx, self.nu = model, model.nx, model.nu
        self._chunk = next((size for size in _CHUNKS if size >= nodes), _CHUNKS[-1])
        self._problems = np.array(list(parameters))
        first = self._problems[0]
        self._structure = jax.tree.structure(parameters[first])
        self._own: list[Any] = []
        self._shared: list[Any] = []
        with _in_float64():
            for leaves in zip(*map(jax.tree.leaves, parameters.values()), strict=True):
                # A network's weights or a map would be costly to copy for every node.
                shared = np.size(leaves[0]) > _CHUNKS[1] and all(a is leaves[0] for a in leaves)
                self._own.append(None if shared else _numbers(leaves, first))
                self._shared.append(jnp.asarray(_numbers(leaves[0], first)) if shared else None)
            try:
                parts = model.parts.eval_shape(np.zeros(self.nx + self.nu), parameters[first])
            except Exception as error:
                if hasattr(error, "add_note"):
                    error.add_note(f"While tracing problem {first}, stage {stage}.")
                raise
        self.cost_size, self.next_size, self.nh, self.ng = (part.size for part in parts)

    def split(self, rows: Vector) -> list[Vector]:
        """The parts that belong to the cost, f, h and g."""
        return np.split(rows, np.cumsum([self.cost_size, self.next_size, self.nh]))

    def values(self, problems: Indices, points: Table) -> Table:
        return self._run(self._model.values, problems, points)

    def derivatives(self, problems: Indices, points: Table) -> Table:
        return self._run(self._model.derivatives, problems, points)

    def hessians(self, problems: Indices, points: Table) -> Table:
        return self._run(self._model.hessians, problems, points)

    def _run(self, kernel: Any, problems: Indices, points: Table) -> Table:
        count = len(points)
        chunks = (
            np.arange(count + -count % self._chunk).clip(max=count - 1).reshape(-1, self._chunk)
        )
        owners = np.searchsorted(self._problems, problems)[chunks]
        with _in_float64():
            answers = [
                kernel(
                    chunk,
                    [None if leaf is None else leaf[rows] for leaf in self._own],
                    self._shared,
                    self._structure,
                )
                for chunk, rows in zip(points[chunks], owners, strict=True)
            ]
        return np.concatenate(answers)[:count]


def _numbers(leaves: Any, problem: int) -> Any:
    array = np.asarray(leaves)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"problem {problem}: parameters hold {array.dtype}; expected numbers")
    return array.astype(np.float64) if array.dtype.kind == "f" else array
