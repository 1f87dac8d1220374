"""The smoothed solution, by a plain interior-point method that shares nothing with the kernels."""

import numpy as np

from differentiable import OUTPUTS

RANKS = dict(Q=2, A=2, G=2, gamma=0)


def smoothed_outputs(problem, mu):
    """Those of a batch whose c has the batch axis, in the order of OUTPUTS."""
    each = [
        smoothed({k: v[i] if v.ndim > RANKS.get(k, 1) else v for k, v in problem.items()}, mu)
        for i in range(len(problem["c"]))
    ]
    return [np.array([one[name] for one in each]) for name in OUTPUTS]


def smoothed(problem, mu):
    """The unknowns are x and, where a row has them, its spring's stretch and its gives at a cap."""
    c, A, G = problem["c"], problem["A"], problem["G"]
    n, m, p = len(c), len(A), len(G)
    Q = problem.get("Q", np.zeros((n, n)))

    def stacked(names, defaults):
        parts = zip(names, defaults, (m, p, n), strict=True)
        return np.concatenate([np.broadcast_to(problem.get(k, d), size) for k, d, size in parts])

    low, high = stacked(("b", "l", "lb"), [-np.inf] * 3), stacked(("b", "h", "ub"), [np.inf] * 3)
    softness = problem.get("gamma", 0) * stacked(
        ("eq_compliance", "ineq_compliance", ""), (1, 1, 0)
    )
    cap = stacked(("eq_cap", "ineq_cap", ""), [np.inf] * 3)
    springs = softness > 0
    over, under = (np.isfinite(cap) & np.isfinite(limit) for limit in (high, low))

    eye = np.eye(m + p + n)
    violation = np.hstack([np.zeros((len(eye), n)), eye[:, springs], eye[:, over], -eye[:, under]])
    size, gives = violation.shape[1], over.sum() + under.sum()
    place = np.pad(np.vstack([A, G, np.eye(n)]), ((0, 0), (0, size - n))) - violation
    H = np.diag(np.r_[np.zeros(n), 1 / softness[springs], np.zeros(gives)])
    H[:n, :n] = (Q + Q.T) / 2
    slope = np.r_[c, np.zeros(springs.sum()), cap[over], cap[under]]

    equal = low == high
    upper, lower = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    F = np.vstack([place[upper], -place[lower], -np.eye(size)[size - gives :]])
    limits = np.r_[high[upper], -low[lower], np.zeros(gives)]
    u, y, force = centre(H, slope, place[equal], low[equal], F, limits, mu)

    z = np.zeros(len(eye))
    z[equal] = y
    z[upper] += force[: upper.sum()]
    z[lower] -= force[upper.sum() : upper.sum() + lower.sum()]
    x = u[:n]
    parts = x, *np.split(z, [m, m + p]), *np.split(violation @ u, [m, m + p])[:2]
    return dict(zip(OUTPUTS, (*parts, x @ Q @ x / 2 + c @ x), strict=True))


def centre(H, slope, E, b, F, limits, mu):
    """Of ½uᵀHu + slopeᵀu under Eu = b and Fu ≤ limits, with the multipliers of both."""
    u, y, room, force = np.zeros(len(H)), np.zeros(len(E)), np.ones(len(F)), np.ones(len(F))
    for _ in range(100):
        gap, off = F @ u + room - limits, max(0.2 * (room * force).mean(), mu) - room * force
        K = np.block([[H + F.T * (force / room) @ F, E.T], [E, np.zeros((len(E), len(E)))]])
        residual = H @ u + slope + E.T @ y + F.T @ (force + (off + force * gap) / room)
        du, dy = np.split(np.linalg.solve(K, -np.r_[residual, E @ u - b]), [len(u)])
        opening = -gap - F @ du
        rise = (off - force * opening) / room
        changes = np.r_[opening / room, rise / force]
        step = 1 / max(1, -changes.min() / 0.9)
        u, y, room, force = u + step * du, y + step * dy, room + step * opening, force + step * rise
        if abs(changes).max() < 1e-8:
            return u, y, force
    raise AssertionError("the reference did not converge")
