"""Contact in many worlds at once, by Gauss's principle.

The motion p is the one nearest to the free motion p₀, in the metric of the mass matrix, that no
contact forbids:

    minimise ½ ‖p − p₀‖²_M   subject to   (Jp + bias)ₙ ≥ friction · |(Jp + bias)ₜ|

for the normal n and each tangent t of every contact. Leading axes count worlds, and broadcast.
Given PyTorch's tensors or JAX's arrays, the functions return those, and are differentiable.

The QP is that of src/contact/gauss_qp.hpp, which assembles it from plain NumPy arrays. Other inputs
are assembled here by their own library, which broadcasts them, keeps them on their device, and
differentiates and traces the assembly.
"""

import sys
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numpy as np

import pliant
from pliant import _core
from pliant._inputs import real_array
from pliant._result import Status
from pliant._shapes import widened
from pliant._solver import Data, WarmStart

__all__ = ["Result", "impact", "sustain"]


class Result(NamedTuple):
    """The answers of all worlds.

    Attributes:
        motion: (..., n). The acceleration, or the velocity after an impact.
        force: The force or impulse along each row of the Jacobian: M(p − p₀) = Jᵀforce.
        violation: (..., contacts). How far each contact gave way, in the units of Jp.
        qp: The solver's result, in which a row of G is an edge of a friction pyramid.
    """

    motion: Any
    force: Any
    violation: Any
    qp: pliant.Result[Any]

    @property
    def status(self) -> Any:
        return self.qp.status


def sustain(
    mass: Data,
    force: Data,
    jacobian: Data,
    bias: Data = 0.0,
    *,
    friction: Data = None,
    compliance: Data = 1.0,
    gamma: Data = 0.0,
    active: Data = None,
    warm_start: Result | WarmStart = None,
    **settings: Any,
) -> Result:
    """The acceleration and the contact forces of bodies that touch.

    Args:
        mass: (..., n, n).
        force: (..., n). Every generalised force but those of the contacts.
        jacobian: (..., contacts, n), the normals. With friction, (..., contacts, 1 + tangents, n):
            each contact's normal, then its tangents.
        bias: J̇v, shaped like the Jacobian without its last axis.
        friction: (..., contacts). The coefficient of each pyramid.
        compliance, gamma: (..., contacts) and (...). A contact gives way by gamma · compliance ·
            normal force. At gamma = 0 it gives way only if contacts conflict; at compliance 0,
            never.
        active: (..., contacts). False for a contact that a world lacks, whose data is not read.
        warm_start: The result of the step before, or a start for its QP.
        **settings: Those of `pliant.solve`. Tensors and JAX's arrays also take `smoothing`, which
            gives a gradient to contacts that do not touch yet, and `on_failure`.
    """
    inputs = (mass, force, jacobian, bias, friction, compliance, gamma, active)
    start = warm_start.qp if isinstance(warm_start, Result) else warm_start
    if result := _solve_if_plain(inputs, start, settings, is_impact=False):
        return result
    worlds = _Worlds(
        mass=mass, force=force, jacobian=jacobian, bias=bias, friction=friction,
        compliance=compliance, gamma=gamma, active=active,
    )  # fmt: skip
    return worlds.solve(worlds.of_freedoms("force"), worlds.bias(), start, settings)


def impact(
    mass: Data,
    velocity: Data,
    jacobian: Data,
    restitution: Data = 0.0,
    *,
    friction: Data = None,
    compliance: Data = 1.0,
    gamma: Data = 0.0,
    active: Data = None,
    warm_start: Result | WarmStart = None,
    **settings: Any,
) -> Result:
    """The velocity after an impact, and the impulses. The other arguments are those of `sustain`.

    Args:
        velocity: (..., n), before the impact.
        restitution: (..., contacts). A contact leaves at least this times as fast as it came.
    """
    inputs = (mass, velocity, jacobian, restitution, friction, compliance, gamma, active)
    start = warm_start.qp if isinstance(warm_start, Result) else warm_start
    if result := _solve_if_plain(inputs, start, settings, is_impact=True):
        return result
    worlds = _Worlds(
        mass=mass, velocity=velocity, jacobian=jacobian, restitution=restitution, friction=friction,
        compliance=compliance, gamma=gamma, active=active,
    )  # fmt: skip
    before = worlds.of_freedoms("velocity")[..., None, :]
    momentum = worlds.times((worlds.mass + worlds.mass.swapaxes(-1, -2)) / 2, before).sum(-1)
    approach = worlds.times(worlds.jacobian[..., 0, :], before).sum(-1)
    rebound = worlds.times(worlds.of_contacts("restitution"), approach)
    return worlds.solve(momentum, rebound[..., None], start, settings)


def _solve_if_plain(
    inputs: tuple[Any, ...], start: WarmStart, settings: dict[str, Any], is_impact: bool
) -> Result | None:
    """NumPy takes many times as long to assemble one body's QP as the solver takes to answer it."""
    if _is_being_compiled():
        return None
    assembled = _core.contact_qp(inputs, is_impact)
    if assembled is None:
        return None
    c, G, h, compliance = assembled
    mass, gamma = inputs[0], inputs[6]
    qp = pliant.solve(
        mass, c, None, None, G, h, gamma=gamma, ineq_compliance=compliance, warm_start=start,
        **settings,
    )  # fmt: skip
    answer = _core.contact_answer(inputs, is_impact, qp.z, qp.ineq_violation)
    return None if answer is None else Result(qp.x, *answer, qp)


def _is_being_compiled() -> bool:
    """torch.compile cannot trace a call into C++, even one that declines its inputs."""
    compiler: Any = sys.modules.get("torch.compiler")
    return hasattr(compiler, "is_dynamo_compiling") and compiler.is_dynamo_compiling()


class _Library(NamedTuple):
    xp: Any
    as_arrays: Callable[[dict[str, Any]], dict[str, Any]]
    solve: Callable[..., pliant.Result[Any]]
    detach: Callable[[Any], Any] | None = None


def _library_of(values: list[Any]) -> _Library:
    """Whoever holds a framework's array has imported the framework."""
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch is not None and any(isinstance(value, torch.Tensor) for value in values):
        from pliant.torch import as_tensors, solve

        return _Library(torch, as_tensors, solve, lambda tensor: tensor.detach())
    if jax is not None and any(isinstance(value, jax.Array) for value in values):
        from pliant.jax import as_arrays, solve

        return _Library(jax.numpy, as_arrays, solve, jax.lax.stop_gradient)
    return _Library(np, _as_ndarrays, pliant.solve)


def _as_ndarrays(given: dict[str, Any]) -> dict[str, Any]:
    arrays = {name: real_array(name, value) for name, value in given.items()}
    sizes = [array.itemsize for array in arrays.values() if array.ndim and array.dtype.kind == "f"]
    dtype = np.float32 if sizes and max(sizes) <= 4 else np.float64
    return {name: array.astype(dtype, copy=False) for name, array in arrays.items()}


class _Worlds:
    """The inputs of one call. The Jacobian always has an axis for a contact's own rows."""

    def __init__(self, **inputs: Any) -> None:
        self.library = _library_of(list(inputs.values()))
        self.xp = self.library.xp
        self.given = self.library.as_arrays({k: v for k, v in inputs.items() if v is not None})
        self.has_friction = "friction" in self.given
        self.batch: tuple[int, ...] = ()

        shape = tuple(self.given["mass"].shape)
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise ValueError(f"mass has shape {shape}; expected (..., n, n)")
        self.n = shape[-1]
        self.mass = self.read("mass", (self.n, self.n))

        shape = tuple(self.given["jacobian"].shape)
        rank, rows = (3, "contacts, 1 + tangents") if self.has_friction else (2, "contacts")
        if len(shape) < rank or shape[-1] != self.n or (self.has_friction and shape[-2] < 2):
            raise ValueError(f"jacobian has shape {shape}; expected (..., {rows}, {self.n})")
        self.rows = shape[-rank:-1]
        self.contacts = self.rows[0]
        self.edges = 2 * (self.rows[1] - 1) if self.has_friction else 1  # Of each pyramid.
        self.active = None
        if "active" in self.given:
            self.active = self.read("active", (self.contacts,)) != 0
        jacobian = self.read("jacobian", shape[-rank:])
        self.jacobian = self.if_active(jacobian if self.has_friction else jacobian[..., None, :], 2)

    def read(self, name: str, item: tuple[int, ...]) -> Any:
        """An input whose last axes broadcast to `item`, and whose others count worlds."""
        array = self.given[name]
        shape = (1,) * (len(item) - array.ndim) + tuple(array.shape)
        own, last = shape[: len(shape) - len(item)], shape[len(shape) - len(item) :]
        if any(size not in (1, wanted) for size, wanted in zip(last, item, strict=True)):
            expected = ", ".join(str(size) for size in item)
            raise ValueError(f"{name} has shape {tuple(array.shape)}; expected (..., {expected})")
        self.batch = widened(self.batch, name, shape, len(item))
        return self.xp.broadcast_to(array, own + item)

    def of_freedoms(self, name: str) -> Any:
        return self.read(name, (self.n,))

    def of_contacts(self, name: str) -> Any:
        return self.if_active(self.read(name, (self.contacts,)), 0)

    def bias(self) -> Any:
        bias = self.read("bias", self.rows)
        return self.if_active(bias if self.has_friction else bias[..., None], 1)

    def if_active(self, array: Any, trailing_axes: int, otherwise: float = 0.0) -> Any:
        if self.active is None:
            return array
        return self.xp.where(self.active[(..., *(None,) * trailing_axes)], array, otherwise)

    def times(self, a: Any, b: Any, differentiable: Any = None) -> Any:
        """a·b. One world's NaN must not reach a gradient that all worlds share, as 0·NaN would."""
        detach, where = self.library.detach, self.xp.where
        if detach is None:
            with np.errstate(invalid="ignore", over="ignore"):
                return a * b
        if differentiable is None:
            differentiable = self.xp.isfinite(a * b)
        return where(differentiable, a, detach(a)) * where(differentiable, b, detach(b))

    def solve(self, momentum: Any, bias: Any, start: Any, settings: dict[str, Any]) -> Result:
        """Q = M and c = −M p₀, with a row −(Jₙ ± μJₜ) p ≤ biasₙ ± μ·biasₜ for each edge."""
        xp = self.xp
        G, h = -self.jacobian[..., :1, :], bias[..., :1]
        compliance = self.of_contacts("compliance")
        friction = self.of_contacts("friction")[..., None] if self.has_friction else None
        if friction is not None:
            slip = self.times(friction[..., None], self.jacobian[..., 1:, :])
            G = xp.stack([G - slip, G + slip], -2)
            if bias.shape[-1] > 1:
                drift = self.times(friction, bias[..., 1:])
                h = xp.concatenate([(h + drift)[..., None], (h - drift)[..., None]], -1)
                h = h.reshape((*h.shape[:-2], self.edges))
            compliance = xp.where(friction[..., 0] < 0, -1.0, compliance)  # INVALID_INPUT.
        worlds = G.shape[: -4 if self.has_friction else -3]
        qp = self.library.solve(
            self.mass,
            -momentum,
            G=G.reshape((*worlds, self.contacts * self.edges, self.n)),
            h=self.by_row(self.if_active(h, 1, inf)),
            gamma=self.read("gamma", ()),
            # The edges are springs side by side; together they are as stiff as the contact.
            ineq_compliance=self.by_row(self.edges * compliance[..., None]),
            warm_start=start,
            **settings,
        )
        return self.answer(qp, friction)

    def by_row(self, array: Any) -> Any:
        """From (..., contacts, edges or 1) to one entry for each row of G."""
        by_edge = self.xp.broadcast_to(array, (*array.shape[:-1], self.edges))
        return by_edge.reshape((*array.shape[:-2], self.contacts * self.edges))

    def answer(self, qp: pliant.Result[Any], friction: Any) -> Result:
        """The multiplier of a row is the force along its edge."""
        by_contact = (*qp.z.shape[:-1], self.contacts, self.edges)
        z = qp.z.reshape(by_contact)
        force = z.sum(-1)
        if self.has_friction:
            answered = (qp.status == int(Status.SOLVED)) | (qp.status == int(Status.RELAXED))
            grip = self.times(friction, z[..., ::2] - z[..., 1::2], answered[..., None, None])
            force = self.xp.concatenate([force[..., None], grip], -1)
        violation = qp.ineq_violation.reshape(by_contact).sum(-1) / self.edges
        return Result(qp.x, force, violation, qp)
