"""Trains a policy through a safety filter, in a batched float32 rollout under jax.lax.scan.

A robot must pass between two discs that close and open like jaws. The filter keeps the velocity
nearest to the policy's that their barriers and a speed limit allow. When the jaws close faster than
the robot can leave, the barriers conflict, and it gets the velocity that violates them least.

It trains twice: with exact gradients, and with smoothed ones, which also feel a barrier that is not
active yet. Smoothing changes no value, so the same weights give the same rollout in both.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import pliant.jax

STEPS, DT = 40, 0.1
GOAL = np.array([1.5, 0], np.float32)
RADIUS = 0.8
TOP_SPEED = 1.0
BARRIER_RATE = 4.0  # The share of its distance by which the robot may approach a disc, a second.
JAW_RATE = 1.5  # Radians a second.
VIOLATION_COST = 3.0
SMOOTHINGS = (0.0, 0.3)

Weights = list[tuple[jax.Array, jax.Array]]


class History(NamedTuple):
    """The means over all worlds, at each step of training."""

    returns: list[float]
    violations: list[float]  # Summed over a rollout, in metres.
    conflicts: list[float]  # The share of filters that were RELAXED.


def initial_weights(key: jax.Array, sizes: tuple[int, ...] = (4, 32, 2)) -> Weights:
    layers = zip(jax.random.split(key, len(sizes) - 1), sizes[:-1], sizes[1:], strict=True)
    return [
        (jax.random.normal(k, (into, out), "float32") / into**0.5, jnp.zeros(out, "float32"))
        for k, into, out in layers
    ]


def policy(weights: Weights, position: jax.Array, phase: jax.Array) -> jax.Array:
    (first, bias), (second, offset) = weights
    seen = jnp.concatenate([position, jnp.sin(phase), jnp.cos(phase)], -1)
    return jnp.tanh(seen @ first + bias) @ second + offset


def safety_filter(wish: jax.Array, position: jax.Array, phase: jax.Array, smoothing: Any) -> Any:
    """Each disc asks that d/dt distance ≥ −BARRIER_RATE · distance."""
    sides = np.array([[0, 1], [0, -1]], np.float32)
    centres = sides * (RADIUS + 0.3 + 0.5 * jnp.sin(phase))[..., None]
    speeds = sides * (0.5 * JAW_RATE * jnp.cos(phase))[..., None]
    offsets = position[:, None] - centres
    lengths = jnp.linalg.norm(offsets, axis=-1)
    normals = offsets / lengths[..., None]
    return pliant.jax.solve(
        np.eye(2, dtype=np.float32),
        -wish,
        G=-normals,
        h=BARRIER_RATE * (lengths - RADIUS) - (normals * speeds).sum(-1),
        lb=-TOP_SPEED,
        ub=TOP_SPEED,
        smoothing=smoothing,
    )


def rollout(weights: Weights, starts: jax.Array, phases: jax.Array, smoothing: Any) -> Any:
    """The mean return, and beside it the violation and the share of conflicts."""

    def step(position: jax.Array, time: jax.Array) -> Any:
        phase = phases + JAW_RATE * time
        safe = safety_filter(policy(weights, position, phase), position, phase, smoothing)
        position = position + DT * safe.x
        distance = jnp.sqrt(jnp.square(position - GOAL).sum(-1) + 1e-2)
        return position, (distance, safe.ineq_violation.sum(-1), safe.status)

    times = DT * jnp.arange(STEPS, dtype="float32")
    _, (distances, violations, statuses) = jax.lax.scan(step, starts, times)
    distance, violation = (DT * each.sum(0).mean() for each in (distances, violations))
    conflicts = (statuses == int(pliant.Status.RELAXED)).mean()
    return -distance - VIOLATION_COST * violation, (violation, conflicts)


@jax.jit
def improve(state: Any, starts: jax.Array, phases: jax.Array, smoothing: Any) -> Any:
    """One step of Adam up the return. `smoothing` is traced, so a new one compiles nothing."""
    weights, mean, square, count = state
    figures, slope = jax.value_and_grad(rollout, has_aux=True)(weights, starts, phases, smoothing)
    mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, slope)
    square = jax.tree.map(lambda s, g: 0.99 * s + 0.01 * g * g, square, slope)
    rate = 0.02 * jnp.sqrt(1 - 0.99**count) / (1 - 0.9**count)
    weights = jax.tree.map(lambda w, m, s: w + rate * m / (s**0.5 + 1e-8), weights, mean, square)
    return (weights, mean, square, count + 1), figures


def train(smoothing: float, steps: int = 200, worlds: int = 128, seed: int = 0) -> History:
    rng, weights = np.random.default_rng(seed), initial_weights(jax.random.key(seed))
    zeros = jax.tree.map(jnp.zeros_like, weights)
    state, history = (weights, zeros, zeros, jnp.float32(1)), History([], [], [])
    for _ in range(steps):
        starts = rng.uniform([-1.5, -0.5], [-0.9, 0.5], (worlds, 2)).astype(np.float32)
        phases = rng.uniform(0, 2 * np.pi, (worlds, 1)).astype(np.float32)
        state, figures = improve(state, starts, phases, np.float32(smoothing))
        for series, figure in zip(history, jax.tree.leaves(figures), strict=True):
            series.append(float(figure))
    return history


def plot(histories: dict[float, History], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for smoothing, history in histories.items():
        top.plot(history.returns, label=f"smoothing = {smoothing:g}")
        bottom.plot(history.violations)
    top.set_ylabel("return")
    top.legend()
    bottom.set(xlabel="step of training", ylabel="violation in a rollout, m")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("train_safety_filter.png"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    histories = {smoothing: train(smoothing, seed=options.seed) for smoothing in SMOOTHINGS}
    for smoothing, history in histories.items():
        returns, violations, conflicts = (np.mean(series[-20:]) for series in history)
        print(
            f"smoothing {smoothing:g}: return {history.returns[0]:.2f} to {returns:.2f}, violation"
            f" {violations:.3f} m, {conflicts:.1%} of the filters in conflict"
        )
    plot(histories, options.plot)
    print(f"wrote {options.plot}")


if __name__ == "__main__":
    main()
