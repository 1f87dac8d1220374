"""pliant.solve and pliant.Solver."""

from collections.abc import Callable
from functools import cached_property, partial
from math import inf
from typing import Any, TypeAlias

from pliant import _core
from pliant._device import DeviceSolvers, device_of
from pliant._inputs import make_plain, start_parts
from pliant._pickling import unversioned, versioned
from pliant._result import Result
from pliant._row_names import name_rows, without_large_matrices
from pliant._settings import Settings, updater_of

# An array of any library, nested lists, a number or, for a matrix, a sparse one.
Data: TypeAlias = Any
WarmStart: TypeAlias = Result[Any] | tuple[Data, Data, Data, Data] | None

_DEFAULTS = Settings()
_SMALL = 256  # Variables and rows together.


class Solver:
    """Solves like `pliant.solve`, keeping its workspace and sparse analysis between calls.

    It takes the keywords of `Settings`. Threads may share it: calls that overlap each get a
    workspace of their own. A pickle holds only the settings.
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = _DEFAULTS.updated(**settings)
        self._idle: list[tuple[Settings, _core.Solver]] = []
        self._on_device = DeviceSolvers()

    @property
    def settings(self) -> Settings:
        return self._settings

    def solve(
        self,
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
    ) -> Result[Any]:
        """Solves a batch of convex QPs:

            minimise ½ xᵀQx + cᵀx   subject to   Ax = b,   l ≤ Gx ≤ h,   lb ≤ x ≤ ub

        Leading axes are batch axes, and broadcast as in NumPy. The answer is in float32 if the
        arrays are, and otherwise in float64. Inputs are never modified. Arrays on a GPU (CuPy,
        PyTorch, JAX) are solved there, and the result holds arrays of their library.

        Args:
            Q: (..., n, n), read as (Q + Qᵀ)/2 and positive semidefinite. None means zero.
                Q, A and G may be SciPy sparse matrices or a `SparseBatch`.
            c: (..., n).
            A, b: (..., m, n) and (..., m).
            G, h, l: (..., p, n) and (..., p). A limit of magnitude 1e20 or more is no limit.
            lb, ub: (..., n). Bounds are always hard.
            gamma: A row violated by v costs v² / (2·gamma·compliance). At 0, a feasible QP gets
                its exact solution, and any other the closest feasible one.
            eq_compliance, ineq_compliance: For each row, or one for all. 0 makes a row hard.
            eq_cap, ineq_cap: The largest multiplier of each row. Past it the cost is linear.
            warm_start: An earlier result, or (x, y, z, z_box) with None for any part left out.
            **settings: Fields of `Settings` for this call, such as eps_abs, eps_rel,
                max_iterations, threads and backend.

        Returns:
            A `Result`, with a status for each problem. Bad numbers, such as NaN, are a status.

        Raises:
            TypeError, ValueError: A wrong dtype, shape or setting, named in the message.
        """
        problem = (Q, c, A, b, G, h, l, lb, ub, gamma, eq_compliance, ineq_compliance, eq_cap,
                   ineq_cap)  # fmt: skip
        inputs = problem + start_parts(warm_start)
        chosen = self._settings_with(settings) if settings else self._settings
        core = self._take(chosen)
        # Most calls need no tidying, which takes longer than a small problem does.
        fields = core.solve_as_given(inputs)
        if fields is None:
            if (device := device_of(inputs)) is not None:
                self._idle.append((chosen, core))
                return self._on_device.solve(inputs, chosen, device)
            fields = core.solve(*make_plain(inputs))
        result = Result(*fields)
        is_small = result.x.size + result.y.size + result.z.size <= _SMALL
        kept = problem if is_small else without_large_matrices(problem, result)
        result._name_rows = partial(name_rows, kept, chosen)
        if is_small or self._keeps_workspace(result):
            self._idle.append((chosen, core))
        return result

    @cached_property
    def _settings_with(self) -> Callable[[dict[str, Any]], Settings]:
        return updater_of(self._settings)

    def _take(self, settings: Settings) -> _core.Solver:
        # With no lock, neither a fork nor a signal handler can find the solver held.
        try:
            made_for, core = self._idle.pop()
            if made_for is settings or made_for == settings:
                return core
        except IndexError:
            pass
        return _core.Solver(settings)

    def _keeps_workspace(self, result: Result[Any]) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"settings": self._settings})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._settings = unversioned(state)["settings"]
        self._idle = []
        self._on_device = DeviceSolvers()

    def __repr__(self) -> str:
        changed = vars(self._settings).items() - vars(_DEFAULTS).items()
        return f"pliant.Solver({', '.join(f'{key}={value!r}' for key, value in sorted(changed))})"


class _SharedSolver(Solver):
    """The solver behind `pliant.solve`. It lives for ever, so it keeps little host memory."""

    def _keeps_workspace(self, result: Result[Any]) -> bool:
        return result.x.shape[-1] + result.y.shape[-1] + result.z.shape[-1] <= _SMALL

    def __reduce__(self) -> str:
        return "_SHARED"


_SHARED = _SharedSolver()
solve = _SHARED.solve
