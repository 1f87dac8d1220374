"""Problems that float64 only just resolves. A family gives a batch, and a judge of its result."""

from fractions import Fraction
from math import perm

import numpy as np
import scipy.sparse as sp

import pliant
import workloads
from pliant import Status
from workloads import times


def near(result, x, share, status=Status.SOLVED):
    size = np.maximum(1, np.abs(x).max(axis=-1))
    return (result.status == status) & (np.abs(result.x - x).max(axis=-1) <= share * size)


def like_reference(batch, share):
    truth = pliant.solve(**batch, backend="reference", max_iterations=5000)
    return batch, lambda r: (truth.status <= 2) & near(r, truth.x, share, truth.status)


def cast(batch, dtype):
    return {k: v.astype(dtype) if hasattr(v, "astype") else v for k, v in batch.items()}


def heavy_slack(rng, count, weight=1e10, linear=True, dtype=float):
    """A condensed double integrator whose position limits have slacks."""
    steps = int(rng.integers(4, 13))
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    G = np.where(lag >= 0, 0.005 + 0.01 * lag, 0)
    free = rng.uniform(-2, 2, (count, 1)) + rng.uniform(-3, 3, (count, 1)) * 0.1 * (lag[:, 0] + 1)
    Q = np.zeros((2 * steps, 2 * steps))
    Q[:steps, :steps] = 10 * G.T @ G + 0.02 * np.eye(steps)
    Q[steps:, steps:] = 0 if linear else weight * np.eye(steps)
    batch = dict(
        Q=Q,
        c=np.hstack([10 * free @ G, np.full((count, steps), weight * linear)]),
        G=np.block([[G, -np.eye(steps)], [-G, -np.eye(steps)]]),
        h=np.hstack([1 - free, 1 + free]),
        lb=np.repeat([-1.0, 0], steps),
        ub=np.repeat([1, np.inf], steps),
    )
    truth = pliant.solve(**cast(cast(batch, dtype), float), backend="reference")
    return cast(batch, dtype), lambda r: near(r, truth.x, 1e-6 if dtype is float else 1e-3)


def one_heavy_weight(rng, count, weight=1e10):
    """A separate variable with a huge cost changes nothing for the others."""
    light = workloads.random_qp(rng, count, int(rng.integers(3, 12)), 1, 14)
    x = np.hstack([pliant.solve(**light).x, np.ones((count, 1))])
    batch = {k: np.pad(light[k], [(0, 0), (0, k == "Q"), (0, 1)]) for k in "QAG"}
    batch["Q"][:, -1, -1] = weight * rng.integers(0, 2)
    batch["c"] = np.hstack([light["c"], np.full((count, 1), weight)])
    lb = np.r_[np.full(x.shape[1] - 1, -np.inf), 1]
    return light | batch | {"lb": lb}, lambda r: near(r, x, 1e-7)


def stiff_springs(rng, count, gamma=1e-11):
    """Rows that oppose each other exactly give the closest solution, but for about gamma."""
    n = int(rng.integers(4, 14))
    batch = workloads.random_qp(rng, count, n, 1, 2 * n, conflicts=2)
    x = pliant.solve(**batch).x
    return batch | {"gamma": gamma}, lambda r: near(r, x, 1e-6 + 1e5 * gamma)


def stiff_chain(rng, count, gamma=1e-11, make=workloads.braking):
    batch = make(rng, count, int(rng.integers(15, 60)))
    least = (pliant.solve(**batch).ineq_violation ** 2).sum(axis=-1)

    def right(r):
        return (r.status == 0) & ((r.ineq_violation**2).sum(axis=-1) <= 1.001 * least + 1e-9)

    return batch | {"gamma": gamma}, right


def unstable_plant(rng, count, growth=1e8):
    """x⁺ = a·x + u with |u| ≤ 1, from too far out to come back: every input is at its limit."""
    steps = int(rng.integers(15, 50))
    a, start = growth ** (1 / steps), rng.uniform(2, 4, count)
    start /= a - 1
    A = np.hstack([np.eye(steps) - a * np.eye(steps, k=-1), -np.eye(steps)])
    states = (start[:, None] - 1 / (a - 1)) * a ** np.arange(1, steps + 1) + 1 / (a - 1)
    x = np.hstack([states, -np.ones((count, steps))])
    limit = np.repeat([np.inf, 1], steps)
    b = np.pad(a * start[:, None], [(0, 0), (0, steps - 1)])
    batch = dict(Q=np.eye(2 * steps), c=np.zeros(2 * steps), A=A, b=b, lb=-limit, ub=limit)
    return batch, lambda r: near(r, x, 1e-6)


def exact_solution(matrix, right):
    """Gauss and Jordan's elimination, in fractions."""
    rows = [[*map(Fraction, row)] for row in np.hstack([matrix, right]).tolist()]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - r[k] * b for a, b in zip(r, pivot, strict=True)] if r[k] else r for r in rows]
        rows[k] = pivot
    return np.array([row[len(rows) :] for row in rows], dtype=float)


def minimum_snap(rng, count, duration=0.05):
    """Polynomials of degree 7 through waypoints, from rest to rest."""
    lengths = duration * rng.uniform(0.7, 1.4, int(rng.integers(2, 5)))
    n, power = 8 * len(lengths), np.arange(8)
    factors = [np.array([perm(k, order) for k in power]) for order in range(5)]

    def at(segment, time, order):
        row = factors[order] * time ** np.maximum(power - order, 0.0)
        return np.pad(row, (8 * segment, n - 8 * segment - 8))

    Q, degree = np.zeros((n, n)), np.maximum(np.add.outer(power, power) - 7, 1)
    for k, length in enumerate(lengths):
        block = np.outer(factors[4], factors[4]) * length**degree / degree
        Q[8 * k : 8 * k + 8, 8 * k : 8 * k + 8] = block
    A = [at(k, time, 0) for k, length in enumerate(lengths) for time in (0, length)]
    for order in (1, 2, 3):
        A += [at(0, 0, order), at(len(lengths) - 1, lengths[-1], order)]
        A += [at(k, end, order) - at(k + 1, 0, order) for k, end in enumerate(lengths[:-1])]
    A, way = np.array(A), rng.uniform(0, 0.1, (count, len(lengths) + 1)).repeat(2, axis=1)[:, 1:-1]
    b = np.pad(way, [(0, 0), (0, len(A) - way.shape[1])])
    kkt = np.block([[Q, A.T], [A, np.zeros((len(A), len(A)))]])
    x = exact_solution(kkt, np.pad(b.T, [(n, 0), (0, 0)]))[:n].T
    return dict(Q=Q, c=np.zeros(n), A=A, b=b), lambda r: near(r, x, 1e-6)


def unscaled_svm(rng, count, scale=40_000):
    """The dual of a linear support vector machine with one huge feature. Q is exact."""
    n = 2 * int(rng.integers(5, 20))
    label = np.repeat([1.0, -1], n // 2)
    features = np.round(rng.normal(size=(count, n, 2)) * [scale / 4, 8] + [scale, 40])
    signed = (features + np.outer(label, [0, 3])) * label[:, None]
    Q = signed @ signed.swapaxes(1, 2)
    batch = dict(Q=Q, c=-np.ones(n), A=label[None], b=np.zeros(1), lb=0.0, ub=1.0)

    def right(r):
        """No pair of variables can trade to lower the objective."""
        slope = (times(Q, r.x) - 1) * label
        height = np.where(label > 0, r.x, 1 - r.x)
        rising, falling = height < 1 - 1e-12, height > 1e-12
        gain = np.where(falling, slope, -np.inf).max(1) - np.where(rising, slope, np.inf).min(1)
        return (r.status == 0) & (gain < 1e-13 * scale**2)

    return batch, right


def contradictory_samples(rng, count):
    """A hard-margin machine with a Gaussian kernel, and one point that has both labels."""
    n = 2 * int(rng.integers(4, 16))
    label, points = np.repeat([1.0, -1], n // 2), rng.normal(size=(count, n, 2))
    points[:, -1] = points[:, 0]
    kernel = np.exp(-((points[:, None] - points[:, :, None]) ** 2).sum(axis=-1) / 2)
    batch = dict(Q=kernel * np.outer(label, label), c=-np.ones(n), A=label[None], b=np.zeros(1))
    return batch | {"lb": 0.0}, lambda r: r.status == Status.UNBOUNDED


def trend_filter(rng, count, n=3000, weight=5e3):
    """The dual of an ℓ1 trend filter."""
    D = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n), format="csr")
    c = -(D @ rng.normal(size=(n, count)).cumsum(axis=0)).T / 100
    return dict(Q=D @ D.T, c=c, lb=-weight, ub=weight), lambda r: r.status == Status.SOLVED


def repeated_equality(rng, count, digits=8):
    """An inequality that differs from an equality only in its last digits."""
    batch = workloads.random_qp(rng, count, int(rng.integers(4, 12)), 2, 6)
    scale = 2.0 ** -round(3.32 * digits)
    batch["A"], batch["b"] = (np.round(batch[k] * 256) / 256 for k in "Ab")
    batch["G"][:, 0], batch["h"][:, 0] = (np.round(batch[k][:, 0] * 256) / 256 for k in "Gh")
    batch["h"] += 1 / 16
    truth = pliant.solve(**batch)
    for row, equality in (("G", "A"), ("h", "b")):
        batch[row][:, 0] = batch[equality][:, 0] + scale * batch[row][:, 0]
    return batch, lambda r: near(r, truth.x, 1e-14 / scale * 100)


def singular_pose(rng, count, distance=1e-7):
    """Scaled inverse kinematics, Jv = αV, near a singular pose. Zero is feasible."""
    left, values, right = np.linalg.svd(rng.normal(size=(count, 6, 7)), full_matrices=False)
    values[:, -1] = distance
    A = np.concatenate([left * values[:, None] @ right, rng.normal(size=(count, 6, 1))], axis=2)
    c = np.hstack([rng.normal(size=(count, 7)), np.full((count, 1), -100)])
    lb = np.hstack([np.where(rng.random((count, 7)) < 0.3, 0, -2.0), np.zeros((count, 1))])
    ub = np.r_[np.full(7, 2.0), 1]
    batch = dict(Q=np.diag(np.r_[np.ones(7), 0]), c=c, A=A, b=np.zeros(6), lb=lb, ub=ub)
    return batch, lambda r: (r.status == 0) & (r.objective <= 1e-6)


def flight_phase(rng, count, dtype=np.float32):
    """Hard friction pyramids whose normal forces must be zero, under a soft wrench balance."""
    feet = int(rng.integers(2, 6))
    pyramid = np.array([[1, 0, 0.5], [-1, 0, 0.5], [0, 1, 0.5], [0, -1, 0.5], [0, 0, 1]])
    arms = np.cross(np.eye(3), rng.uniform(-0.5, 0.5, (count, feet, 1, 3)))
    A = np.concatenate([np.broadcast_to(np.eye(3), arms.shape), arms], axis=2)
    batch = dict(
        Q=np.eye(3 * feet),
        c=np.zeros(3 * feet),
        A=A.swapaxes(1, 2).reshape(count, 6, -1),
        b=rng.uniform(-100, 500, (count, 6)),
        G=np.kron(np.eye(feet), pyramid),
        l=0.0,
        h=np.tile([np.inf] * 4 + [0], feet),
        ineq_compliance=0.0,
        gamma=float(10 ** rng.uniform(-4, -1)),
    )
    return cast(batch, dtype), lambda r: near(r, np.zeros(3 * feet), 1e-4)


def cash_portfolio(rng, count, budget=1e8, dtype=np.float32):
    """Least variance in currency units, with a return that cannot be reached."""
    n = int(rng.integers(4, 20))
    root, gain = rng.normal(size=(count, n, n + 3)) / 300, rng.uniform(1e-4, 2e-3, (count, 1, n))
    batch = dict(
        Q=root @ root.swapaxes(1, 2),
        c=np.zeros(n),
        A=np.ones((1, n)),
        b=np.array([budget]),
        G=gain,
        l=1.2 * budget * gain.max(axis=-1),
        lb=0.0,
        ub=budget,
    )
    x = budget * (gain == gain.max(axis=-1, keepdims=True))[:, 0]
    return cast(batch, dtype), lambda r: near(r, x, 1e-3, Status.RELAXED)


def heavy_impact(rng, count, ratio=1e6, friction=1e-4):
    """A heavy body falls on a light one that lies on the ground, both all but frictionless."""
    mass = np.diag(np.repeat([1, ratio], 3))
    edges = np.array([[friction, 0, 1], [-friction, 0, 1], [0, friction, 1], [0, -friction, 1]])
    G = -np.block([[edges, 0 * edges], [-edges, edges]])
    speed = rng.normal(size=(count, 6)) - [0, 0, 0, 0, 0, 2]
    return like_reference(dict(Q=mass, c=-speed @ mass, G=G, h=np.zeros(8)), 1e-6)


def scaled_infeasible_lp(rng, count, spread=3):
    """Rows and variables in units of their own, which weigh the violations very unevenly."""
    n = int(rng.integers(5, 25))
    G = rng.normal(size=(count, 3 * n, n)) * (rng.random((count, 3 * n, n)) < 0.3)
    rows, columns = (10 ** rng.uniform(-spread, spread, (count, k)) for k in (3 * n, n))
    batch = dict(
        Q=None,
        c=rng.uniform(0, 1, (count, n)) * columns,
        G=G * rows[..., None] * columns[:, None],
        h=(rng.normal(size=(count, 3 * n)) - 0.5) * rows,
        lb=0.0,
    )
    truth = pliant.solve(**batch, backend="reference", max_iterations=5000)

    def right(r):
        ours, least = (np.linalg.norm(each.ineq_violation, axis=-1) for each in (r, truth))
        return (r.status <= Status.RELAXED) & (ours <= least * (1 + 1e-7) + 1e-8)

    return batch, right


def torn_chain(rng, count, dtype=float, objective=True, hard_limits=0.3):
    """A long chain in conflict, some of whose state limits are hard."""
    batch = workloads.braking(rng, count, int(rng.integers(30, 100)))
    batch["ineq_compliance"] = 1.0 * (rng.random(len(batch["h"])) >= hard_limits)
    batch["Q"] = batch["Q"] * objective
    truth = pliant.solve(**batch)

    def right(r):
        error = np.abs(r.ineq_violation - truth.ineq_violation).max(axis=-1)
        return (r.status <= 2) & (r.status == truth.status) & (error < 1e-2)

    return cast(batch, dtype), right


def at_rest(rng, count, error=0.0, dtype=float):
    """A redundant robot moves no more than its task error asks."""
    n = int(rng.integers(7, 40))
    J = rng.normal(size=(count, n // 2, n)) * 10 ** rng.uniform(0, 1, (count, n // 2, 1))
    v = times(J, error * rng.normal(size=(count, n))).astype(dtype)
    J = J.astype(dtype)
    limits = dict(G=rng.normal(size=(count, n + 5, n)), h=rng.uniform(0.01, 0.1, (count, n + 5)))
    batch = dict(Q=J.swapaxes(1, 2) @ J, c=-times(J.swapaxes(1, 2), v)) | limits
    return cast(batch, dtype), lambda r: near(r, np.zeros(n), 5 * error + 1e-12)


def fit(rng, count, dtype=np.float32, faintest=0.0):
    """Unconstrained least squares whose singular values fall to nothing."""
    n = int(rng.integers(4, 60))
    left, _, right = np.linalg.svd(rng.normal(size=(count, 2 * n, n)), full_matrices=False)
    values = np.geomspace(1, faintest, n) if faintest else 1.0 * (np.arange(n) < n // 2)
    J, v = (left * values @ right).astype(dtype), rng.normal(size=(count, 2 * n)).astype(dtype)
    resolved = left[..., values > 0.01]
    enough = np.linalg.norm(v - times(resolved, times(resolved.swapaxes(1, 2), v)), axis=-1)

    def judge(r):
        return (r.status == 0) & (np.linalg.norm(times(J, r.x) - v, axis=-1) <= 1.01 * enough)

    return dict(Q=J.swapaxes(1, 2) @ J, c=-times(J.swapaxes(1, 2), v)), judge


def sloping_floor(rng, count, dtype=np.float32):
    """A singular Q with a true slope along its flat directions."""
    n = int(rng.integers(3, 20))
    J = rng.normal(size=(count, n // 2, n)).astype(dtype)
    batch = dict(Q=J.swapaxes(1, 2) @ J, c=rng.normal(size=(count, n)).astype(dtype))
    return batch, lambda r: r.status == Status.UNBOUNDED


def nearly_parallel(rng, count, angle=1e-6, dtype=float):
    """Two walls that overlap near zero, and meet far away."""
    turn = np.linalg.qr(rng.normal(size=(count, 3, 3)))[0]
    G = np.array([[1, angle, 0], [-1, angle, 0]]) @ turn
    batch = dict(Q=np.eye(3), c=np.zeros(3), G=G, h=-np.ones(2))
    share = 1e-6 + 100 * np.finfo(dtype).eps / angle
    return cast(batch, dtype), lambda r: near(r, -turn[:, 1] / angle, share)


F32 = np.float32
FAMILIES = {
    "linear slack 1e9": (heavy_slack, dict(weight=1e9)),
    "linear slack 1e12": (heavy_slack, dict(weight=1e12)),
    "linear slack, float32": (heavy_slack, dict(dtype=F32)),
    "quadratic slack 1e12": (heavy_slack, dict(weight=1e12, linear=False)),
    "quadratic slack, float32": (heavy_slack, dict(linear=False, dtype=F32)),
    "one weight of 1e10": (one_heavy_weight, {}),
    "one weight of 1e14": (one_heavy_weight, dict(weight=1e14)),
    "springs 1e-9": (stiff_springs, dict(gamma=1e-9)),
    "springs 1e-13": (stiff_springs, dict(gamma=1e-13)),
    "braking 1e-9": (stiff_chain, dict(gamma=1e-9)),
    "braking 1e-12": (stiff_chain, dict(gamma=1e-12)),
    "quadrotor 1e-11": (stiff_chain, dict(make=workloads.quadrotor)),
    "plant 1e6": (unstable_plant, dict(growth=1e6)),
    "plant 1e10": (unstable_plant, dict(growth=1e10)),
    "snap 50 ms": (minimum_snap, {}),
    "snap 10 ms": (minimum_snap, dict(duration=0.01)),
    "snap 30 s": (minimum_snap, dict(duration=30.0)),
    "unscaled svm": (unscaled_svm, {}),
    "contradictory samples": (contradictory_samples, {}),
    "trend filter": (trend_filter, {}),
    "repeated to 8 digits": (repeated_equality, {}),
    "repeated to 9 digits": (repeated_equality, dict(digits=9)),
    "singular pose 1e-7": (singular_pose, {}),
    "singular pose 1e-10": (singular_pose, dict(distance=1e-10)),
    "flight phase": (flight_phase, {}),
    "cash portfolio": (cash_portfolio, {}),
    "heavy impact": (heavy_impact, {}),
    "scaled infeasible lp": (scaled_infeasible_lp, {}),
    "torn chain": (torn_chain, {}),
    "torn chain, float32": (torn_chain, dict(dtype=F32)),
    "torn chain, float32, no Q": (torn_chain, dict(dtype=F32, objective=False, hard_limits=0)),
    "at rest": (at_rest, {}),
    "nearly at rest": (at_rest, dict(error=1e-4)),
    "nearly at rest, float32": (at_rest, dict(error=1e-4, dtype=F32)),
    "fit of low rank": (fit, {}),
    "fit of falling rank": (fit, dict(faintest=1e-6)),
    "fit of falling rank, float64": (fit, dict(faintest=1e-12, dtype=float)),
    "sloping floor": (sloping_floor, {}),
    "parallel to 1e-6": (nearly_parallel, {}),
    "parallel to 1e-10": (nearly_parallel, dict(angle=1e-10)),
    "parallel to 1e-4, float32": (nearly_parallel, dict(angle=1e-4, dtype=F32)),
}


def make(name, seed, count):
    family, options = FAMILIES[name]
    return family(np.random.default_rng(seed), count, **options)
