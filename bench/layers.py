"""Times forward plus backward through each differentiable QP layer, on one core.

The loss is the sum of a fixed random vector times x, and its gradient is taken in all six arrays
of every problem, in float64. Each time is the best of five interleaved runs, from Python. Beside it
stands how far the layer's gradient in c is from the truth, in the median problem: central
differences for exact gradients, and a barrier method in NumPy for smoothed ones.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import torch

import pliant.jax
import pliant.torch
import workloads
from measure import best_seconds
from problems import Array, Problem, batch_size, pick

NAMES = ("Q", "c", "A", "b", "G", "h")
Step = Callable[[], Array]  # Forward and backward. Returns the gradient in c.
Maker = Callable[[Problem, Array], Step]
SMOOTHING = 1e-3  # The default of ElastiQP and of qpax.


def through_torch(layer: Callable[..., Any], batch: Problem, weights: Array) -> Step:
    tensors = [torch.tensor(batch[name], requires_grad=True) for name in NAMES]
    cotangent = torch.tensor(weights)
    return lambda: torch.autograd.grad(layer(*tensors), tensors, cotangent)[1].numpy()


def through_jax(layer: Callable[..., Any], batch: Problem, weights: Array) -> Step:
    arrays = [jax.numpy.asarray(batch[name]) for name in NAMES]
    gradient = jax.jit(jax.grad(lambda arrays: (jax.vmap(layer)(*arrays) * weights).sum()))
    return lambda: np.asarray(jax.block_until_ready(gradient(arrays))[1])


def pliant_torch(batch: Problem, weights: Array, smoothing: float) -> Step:
    solve = partial(pliant.torch.solve, threads=1, smoothing=smoothing)
    return through_torch(lambda *data: solve(*data).x, batch, weights)


def pliant_jax(batch: Problem, weights: Array, smoothing: float) -> Step:
    solve = partial(pliant.jax.solve, threads=1, smoothing=smoothing)
    return through_jax(lambda *data: solve(*data).x, batch, weights)


def moreau_active_set(batch: Problem, weights: Array) -> Step:
    """Its inputs are put into its own form beforehand, and its solver is reused."""
    import moreau
    import moreau.torch

    (count, m, n), p = batch["A"].shape, batch["G"].shape[1]
    solver = moreau.torch.Solver(
        n=n,
        m=m + p,
        P_row_offsets=torch.arange(n + 1) * n,
        P_col_indices=torch.arange(n).repeat(n),
        A_row_offsets=torch.arange(m + p + 1) * n,
        A_col_indices=torch.arange(n).repeat(m + p),
        cones=moreau.Cones(num_zero_cones=m, num_nonneg_cones=p),
        settings=moreau.Settings(device="cpu", solver="active_set", batch_size=count),
    )
    rows, limits = (np.concatenate([batch[a], batch[b]], 1) for a, b in ("AG", "bh"))
    arrays = (batch["Q"], rows, batch["c"], limits)
    tensors = [torch.tensor(array.reshape(count, -1), requires_grad=True) for array in arrays]
    cotangent = torch.tensor(weights)
    return lambda: torch.autograd.grad(solver.solve(*tensors).x, tensors, cotangent)[2].numpy()


def elastiqp_torch(batch: Problem, weights: Array) -> Step:
    import elastiqp.torch

    def layer(Q: Any, c: Any, A: Any, b: Any, G: Any, h: Any) -> Any:
        return elastiqp.torch.solve(Q, c, G, h, 1e4, A=A, b=b).x

    return through_torch(layer, batch, weights)


def qpax_jax(batch: Problem, weights: Array) -> Step:
    import qpax

    return through_jax(qpax.solve_qp_primal, batch, weights)


def proxsuite_qplayer(batch: Problem, weights: Array) -> Step:
    from proxsuite.torch.qplayer import QPFunction

    def layer(Q: Any, c: Any, A: Any, b: Any, G: Any, h: Any) -> Any:
        return QPFunction(eps=1e-6)(Q, c, A, b, G, torch.full_like(h, -1e20), h)[0]

    return through_torch(layer, batch, weights)


def layers(smoothing: float) -> tuple[dict[str, Maker], dict[str, Maker]]:
    """Pliant's, and the peers whose gradients are of the same kind."""
    ours: dict[str, Maker] = {
        "pliant.torch": partial(pliant_torch, smoothing=smoothing),
        "pliant.jax": partial(pliant_jax, smoothing=smoothing),
    }
    if smoothing:
        return ours, {"ElastiQP": elastiqp_torch, "qpax": qpax_jax}
    return ours, {"Moreau": moreau_active_set, "QPLayer": proxsuite_qplayer}


def differences(batch: Problem, weights: Array, step: float = 1e-6) -> Array:
    """The gradient in c. As ∂x/∂c is symmetric, it is the change of x along the weights."""
    ahead, behind = (pliant.solve(**batch | {"c": batch["c"] + t * weights}) for t in (step, -step))
    return (ahead.x - behind.x) / (2 * step)


def at_barrier(batch: Problem, weights: Array) -> Array:
    """The same where each room times its multiplier is SMOOTHING, by damped Newton steps."""
    Q, c, A, b, G, h = (batch[name] for name in NAMES)
    m, n = A.shape[1:]

    def solve(stiffness: Array, force: Array, miss: Array) -> Array:
        top = np.concatenate([Q + G.mT @ (stiffness[..., None] * G), A.mT], 2)
        K = np.concatenate([top, np.pad(A, ((0, 0), (0, 0), (0, m)))], 1)
        return np.linalg.solve(K, np.concatenate([force, miss], 1)[..., None])[:, :n, 0]

    room, z = np.ones_like(h), np.ones_like(h)
    for _ in range(40):
        target = np.maximum(0.2 * (room * z).mean(1, keepdims=True), SMOOTHING)
        x = solve(z / room, -c - np.matvec(G.mT, z + (target - z * h) / room), b)
        opening = h - np.matvec(G, x) - room
        rise = (target - z * opening) / room - z
        step = 0.9 / np.maximum(-np.minimum(opening / room, rise / z).min(1, keepdims=True), 0.9)
        room, z = room + step * opening, z + step * rise
    return solve(z / room, -weights, 0 * b)


def race(workload: str, sample: int, smoothing: float) -> None:
    batch = workloads.make(workload)
    weights = np.random.default_rng(0).normal(size=batch["c"].shape)
    expected = (at_barrier if smoothing else differences)(
        pick(batch, slice(sample)), weights[:sample]
    )
    ours, peers = layers(smoothing)
    counts = dict.fromkeys(ours, batch_size(batch)) | dict.fromkeys(peers, sample)
    steps = {
        name: make(pick(batch, slice(counts[name])), weights[: counts[name]])
        for name, make in (ours | peers).items()
    }
    errors = {name: abs(step()[:sample] - expected).max(1) for name, step in steps.items()}
    seconds = {n: t / counts[n] for n, t in zip(steps, best_seconds(*steps.values()), strict=True)}
    fastest_peer = min(seconds[name] for name in peers)
    for name, each in seconds.items():
        print(
            f"| `{workload}` | {smoothing:g} | {name} | {each * 1e6:,.1f}"
            f" | {fastest_peer / each:.1f} | {np.median(errors[name]):.0e} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["dense12", "dense32"])
    parser.add_argument("--sample", type=int, default=256, help="problems in a peer's batch")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float64)
    jax.config.update("jax_enable_x64", True)
    print("| workload | smoothing | layer | µs a problem | speed, fastest peer = 1 | error |")
    print("|---|---|---|---|---|---|")
    for workload in options.workloads:
        for smoothing in (0, SMOOTHING):
            race(workload, options.sample, smoothing)


if __name__ == "__main__":
    main()
