"""Seeded batches for the benchmarks and the tests."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.random import Generator

import public
from problems import Array, Problem


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def random_qp(rng: Generator, count: int, n: int, m: int, p: int, conflicts: int = 0) -> Problem:
    """Strictly convex and feasible, unless `conflicts` pairs of rows oppose each other."""
    root = rng.normal(size=(count, n, n))
    inside = rng.normal(size=(count, n))
    A, G = rng.normal(size=(count, m, n)), rng.normal(size=(count, p, n))
    h = times(G, inside) + rng.uniform(0, 1, (count, p))
    if conflicts:
        G[:, -conflicts:] = -G[:, :conflicts]
        h[:, -conflicts:] = -h[:, :conflicts] - rng.uniform(0.1, 1, (count, conflicts))
    Q = root @ root.swapaxes(1, 2) / n + 1e-2 * np.eye(n)
    return dict(Q=Q, c=rng.normal(size=(count, n)), A=A, b=times(A, inside), G=G, h=h)


def random_lp(rng: Generator, count: int, n: int, p: int, conflicts: int = 0) -> Problem:
    """Bounded, since the cost lies in the cone of the rows."""
    batch = random_qp(rng, count, n, 0, p, conflicts)
    c = -times(batch["G"].swapaxes(1, 2), rng.uniform(0, 1, (count, p)))
    return dict(Q=np.zeros((n, n)), c=c, G=batch["G"], h=batch["h"])


def arm(rng: Generator, count: int, n: int = 7, obstacles: int = 6) -> Problem:
    """Differential inverse kinematics: damped least squares, speed limits and obstacle rows."""
    J = rng.normal(size=(count, 6, n)) * 0.5
    return dict(
        Q=J.swapaxes(1, 2) @ J + 1e-3 * np.eye(n),
        c=-times(J.swapaxes(1, 2), rng.normal(size=(count, 6))),
        G=rng.normal(size=(count, obstacles, n)) * 0.5,
        h=rng.uniform(0, 1, (count, obstacles)),
        lb=-np.ones(n),
        ub=np.ones(n),
    )


def contact(rng: Generator, count: int, feet: int = 4) -> Problem:
    """A time step of a floating body with three-joint legs, a friction pyramid under each foot."""
    n = 6 + 3 * feet
    root = rng.normal(size=(count, n, n))
    mass = root @ root.swapaxes(1, 2) / n + np.eye(n) * 10 ** rng.uniform(-2, 1, (count, 1, n))
    J = np.zeros((count, feet, 3, n))
    J[..., :3] = np.eye(3)
    J[..., 3:6] = rng.normal(size=(count, feet, 3, 3)) * 0.3
    for k in range(feet):
        J[:, k, :, 6 + 3 * k : 9 + 3 * k] = rng.normal(size=(count, 3, 3)) * 0.3
    edges = np.array([[0.7, 0, 1], [-0.7, 0, 1], [0, 0.7, 1], [0, -0.7, 1]])
    free = rng.normal(size=(count, n)) * 0.5 - np.eye(n)[2]
    gaps = np.repeat(rng.uniform(-0.05, 0.2, (count, feet)), 4, axis=1)
    return dict(Q=mass, c=-times(mass, free), G=-(edges @ J).reshape(count, 4 * feet, n), h=gaps)


def controller(rng: Generator, count: int, name: str) -> Problem:
    """Blends of neighbouring steps of a recorded controller; Q and G are shared by the batch."""
    steps = public.sequence(name)
    at, mix = rng.integers(0, len(steps) - 1, count), rng.uniform(0, 1, (count, 1))
    recorded = {key: np.array([step[key] for step in steps]) for key in "ch"}
    blended = {key: mix * v[at] + (1 - mix) * v[at + 1] for key, v in recorded.items()}
    return dict(Q=steps[0]["Q"], G=steps[0]["G"], **blended)


def stacked_dynamics(flow: Array, drive: Array, dt: float, horizon: int, starts: Array) -> Problem:
    """ẋ = flow·x + drive·u from each start, as equalities. A stage is (input, next state)."""
    nx, nu = drive.shape
    step = scipy.linalg.expm(dt * np.block([[flow, drive], [np.zeros((nu, nx + nu))]]))[:nx]
    A = sp.kron(sp.eye(horizon), np.hstack([step[:, nx:], -np.eye(nx)]), "csr")
    A += sp.kron(sp.eye(horizon, k=-1), np.hstack([np.zeros((nx, nu)), step[:, :nx]]), "csr")
    A.eliminate_zeros()
    b = np.zeros((len(starts), horizon * nx))
    b[:, :nx] = -starts @ step[:, :nx].T
    return dict(A=A, b=b)


def chain_mpc(
    rng: Generator, count: int, horizon: int, masses: int = 6, inputs: int = 3
) -> Problem:
    """Masses on springs with bounded states and forces."""
    nx = 2 * masses
    flow, drive = np.eye(nx, k=masses), np.zeros((nx, inputs))
    flow[masses:, :masses] = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    drive[masses + np.arange(inputs) * (masses // inputs), np.arange(inputs)] = 1
    dynamics = stacked_dynamics(flow, drive, 0.5, horizon, rng.uniform(-1, 1, (count, nx)))
    limit = np.tile(np.r_[np.full(inputs, 0.5), np.full(nx, 4.0)], horizon)
    Q = sp.diags(np.tile(np.r_[np.full(inputs, 0.1), np.ones(nx)], horizon), format="csr")
    return dict(Q=Q, c=np.zeros(len(limit)), lb=-limit, ub=limit) | dynamics


def limited_mpc(
    dynamics: Problem, state_limits: Array, input_limit: float, costs: Array
) -> Problem:
    """Hard dynamics and bounded inputs under elastic state limits. `costs` are a stage's."""
    nx, width = len(state_limits), len(costs)
    horizon = dynamics["A"].shape[0] // nx
    h = np.tile(state_limits, horizon)
    ub = np.tile(np.r_[np.full(width - nx, input_limit), np.full(nx, np.inf)], horizon)
    G = sp.eye(len(ub), format="csr")[np.isinf(ub)]
    Q = sp.diags(np.tile(costs, horizon), format="csr")
    limits = dict(G=G, l=-h, h=h, lb=-ub, ub=ub, eq_compliance=0.0)
    return dict(Q=Q, c=np.zeros(len(ub))) | dynamics | limits


def braking(rng: Generator, count: int, horizon: int = 100) -> Problem:
    """A double integrator, often too fast to stop before its wall."""
    starts = rng.uniform(-1, 1, (count, 2)) * [1.2, 2.5]
    dynamics = stacked_dynamics(np.eye(2, k=1), np.eye(2, 1, k=-1), 0.1, horizon, starts)
    return limited_mpc(dynamics, np.array([1.0, 2.0]), 1.0, np.array([0.01, 1, 0.1]))


def quadrotor(rng: Generator, count: int, horizon: int = 20) -> Problem:
    """Linearised at hover, and often flying out of its cage."""
    flow, drive = np.eye(12, k=6), np.zeros((12, 4))
    flow[6, 4], flow[7, 3] = 9.81, -9.81
    drive[8:] = [[1, 1, 1, 1], [0, 20, 0, -20], [-20, 0, 20, 0], [2, -2, 2, -2]]
    starts = rng.uniform(-1, 1, (count, 12)) * np.repeat([1, 0.3, 2, 1], 3)
    costs = np.r_[np.full(4, 0.1), np.repeat([10, 1, 1, 0.1], 3)]
    dynamics = stacked_dynamics(flow, drive, 0.05, horizon, starts)
    return limited_mpc(dynamics, np.repeat([1, 0.4, 2, 4], 3), 2.0, costs)


def nudge(rng: Generator, batch: Problem, size: float) -> Problem:
    """The next control step: Q scaled, and every other entry moved by a relative `size`."""
    moved = {k: v * (1 + size * rng.uniform(-1, 1, v.shape)) for k, v in batch.items() if k != "Q"}
    return moved | {"Q": batch["Q"] * (1 + size)}


# Each workload's batch size, and how a batch of any size is made.
WORKLOADS: dict[str, tuple[int, Callable[[Generator, int], Problem]]] = {
    "arm": (4096, arm),
    "contact": (4096, contact),
    "soft_contact": (4096, lambda rng, count: contact(rng, count) | {"gamma": 1e-2}),
    "dense12": (4096, lambda rng, count: random_qp(rng, count, 12, 3, 24)),
    "dense32": (1024, lambda rng, count: random_qp(rng, count, 32, 8, 64)),
    "dense64": (256, lambda rng, count: random_qp(rng, count, 64, 16, 128)),
    "lp16": (2048, lambda rng, count: random_lp(rng, count, 16, 48)),
    "conflict12": (4096, lambda rng, count: random_qp(rng, count, 12, 3, 24, conflicts=3)),
    "conflict32": (1024, lambda rng, count: random_qp(rng, count, 32, 8, 64, conflicts=6)),
    "walk": (4096, lambda rng, count: controller(rng, count, "LIPMWALK")),
    "balance": (1024, lambda rng, count: controller(rng, count, "WHLIPBAL")),
    "chain20": (256, lambda rng, count: chain_mpc(rng, count, 20)),
    "chain200": (32, lambda rng, count: chain_mpc(rng, count, 200)),
}
RECORDED = ("walk", "balance")  # These need PLIANT_DATA.


def make(name: str, count: int | None = None, seed: int = 0) -> Problem:
    usual, generate = WORKLOADS[name]
    return generate(np.random.default_rng(seed), count or usual)
