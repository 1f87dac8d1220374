"""How a trajectory optimisation problem is stated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]


@dataclass(slots=True, eq=False)
class Values:
    """A stage's functions at one state and control."""

    cost: float = 0.0
    next: ArrayLike | None = None
    """f(x, u): the next stage's state. The last stage has none."""
    h: ArrayLike | None = None
    """Held at zero."""
    g: ArrayLike | None = None
    """Held between g_lb and g_ub."""


@dataclass(slots=True, eq=False, kw_only=True)
class Derivatives:
    """Their derivatives, in tangent spaces. None is zero; a Gauss-Newton Hessian will do."""

    lx: ArrayLike | None = None
    lu: ArrayLike | None = None
    lxx: ArrayLike | None = None
    lxu: ArrayLike | None = None
    luu: ArrayLike | None = None
    fx: ArrayLike | None = None
    fu: ArrayLike | None = None
    hx: ArrayLike | None = None
    hu: ArrayLike | None = None
    gx: ArrayLike | None = None
    gu: ArrayLike | None = None


class Stage(ABC):
    """The model of one step in time. One object may serve many stages and problems.

    Sizes, limits and compliances are attributes, read once a solve. A limit or compliance is one
    number or one for each row. A compliance of 0 makes a row hard, and None takes that of its
    category from the solver's settings. Bounds on u and x always hold, but not for x0.
    """

    nx: int
    nu: int = 0
    nh: int = 0
    ng: int = 0
    ndx: int | None = None
    """Entries of a change of state. Set it, and define integrate and difference, on a manifold."""

    u_lb: ArrayLike = -np.inf
    u_ub: ArrayLike = np.inf
    x_lb: ArrayLike = -np.inf
    x_ub: ArrayLike = np.inf
    g_lb: ArrayLike = -np.inf
    g_ub: ArrayLike = 0.0
    dynamics_compliance: ArrayLike | None = None
    eq_compliance: ArrayLike | None = None
    ineq_compliance: ArrayLike | None = None

    @abstractmethod
    def evaluate(self, x: Vector, u: Vector) -> Values:
        """The cost, the next state and the constraints."""

    @abstractmethod
    def differentiate(self, x: Vector, u: Vector) -> Derivatives:
        """Their derivatives."""

    def integrate(self, x: Vector, dx: Vector) -> ArrayLike:
        """x ⊕ dx."""
        raise NotImplementedError(f"{type(self).__name__} sets ndx, so it must define integrate")

    def difference(self, start: Vector, end: Vector) -> ArrayLike:
        """end ⊖ start: the dx for which start ⊕ dx = end."""
        raise NotImplementedError(f"{type(self).__name__} sets ndx, so it must define difference")

    def difference_jacobians(
        self, start: Vector, end: Vector
    ) -> tuple[ArrayLike, ArrayLike] | None:
        """The Jacobians of difference. None is -I and I, which is exact once the dynamics hold."""
        return None


@dataclass(eq=False)
class Problem:
    """Minimise the stages' costs from x0, subject to their dynamics and constraints."""

    x0: ArrayLike
    stages: Sequence[Stage]
    """The last is the terminal stage: it has no controls and no dynamics."""
    parameters: Any = None
    """The p that the functions of a `pliant.jax.Stage` receive: any pytree of numbers."""
