"""A fleet of planar quadrotors, each with one SQP iteration a step, is blown through a wall.

The wall is an elastic limit. After the gust no thrust can stop a quadrotor before it, so the limit
gives way as little as it can, and holds again once it is back. Writes quadrotor_fleet.png.
"""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import pliant.jax
from pliant import sqp

DT, HORIZON, STEPS, GUST_STEP = 0.05, 20, 110, 45
TARGET, WALL, MAX_TILT, MAX_THRUST, GRAVITY = 0.8, 1.0, 0.6, 10.0, 9.81
GOAL = np.array([TARGET, 0, 0, 0, 0, 0])  # A state is (x, height, tilt) and their rates.


class Log(NamedTuple):
    """Every array starts with the axes (step, quadrotor)."""

    states: NDArray[np.float64]
    thrusts: NDArray[np.float64]
    overshoot: NDArray[np.float64]
    """How far the plan goes beyond the wall."""


def fly(x: Any, u: Any, mass: Any) -> Any:
    lift = (u[0] + u[1]) / mass
    push = jnp.array([-lift * jnp.sin(x[2]), lift * jnp.cos(x[2]) - GRAVITY, 8 * (u[0] - u[1])])
    rates = x[3:] + DT * push
    return jnp.concatenate([x[:3] + DT * rates, rates])


def miss(x: Any, u: Any, mass: Any) -> Any:
    return jnp.array([20, 40, 2, 2, 4, 0.1]) @ (x - GOAL) ** 2


def cost(x: Any, u: Any, mass: Any) -> Any:
    return DT * (miss(x, u, mass) + 0.1 * jnp.sum((u - mass * GRAVITY / 2) ** 2))


def horizon() -> list[pliant.jax.Stage]:
    tilt = np.array([np.inf, np.inf, MAX_TILT, np.inf, np.inf, np.inf])
    limits: dict[str, Any] = dict(x_lb=-tilt, x_ub=tilt, inequalities=lambda x, u, p: x[0] - WALL)
    step = pliant.jax.Stage(
        nx=6, nu=2, cost=cost, dynamics=fly, u_lb=0.0, u_ub=MAX_THRUST, **limits
    )
    return [step] * HORIZON + [pliant.jax.Stage(nx=6, cost=miss, **limits)]


def simulate(count: int = 64) -> Log:
    random = np.random.default_rng(0)
    masses, gusts = random.uniform(0.8, 1.2, count), random.uniform(0.8, 2.2, count)
    states = np.zeros((count, 6))
    states[:, :2] = random.uniform(-0.5, 0.3, (count, 2))
    stages, solver, plant = horizon(), sqp.Solver(), jax.jit(jax.vmap(fly))

    def problems() -> list[sqp.Problem]:
        return [sqp.Problem(x, stages, parameters=m) for x, m in zip(states, masses, strict=True)]

    hovering = [sqp.Guess(us=[np.full(2, mass * GRAVITY / 2)] * HORIZON) for mass in masses]
    plans = solver.solve(problems(), hovering)
    rows = []
    for step in range(STEPS):
        thrusts = np.array([plan.us[0] for plan in plans])
        rows.append((states, thrusts, [np.max(plan.ineq_violation) for plan in plans]))
        states = np.array(plant(states, thrusts, masses), np.float64)
        if step + 1 == GUST_STEP:
            states[:, 3] += gusts
        plans = solver.solve(problems(), [plan.warm_start(1) for plan in plans], max_iterations=1)
    return Log(*map(np.array, zip(*rows, strict=True)))


def plot(log: Log, path: Path) -> None:
    figure = Figure(figsize=(7, 6.5), layout="constrained")
    time = DT * np.arange(len(log.states))
    panels = [
        ("position (m)", log.states[..., 0], [WALL]),
        ("planned overshoot (m)", log.overshoot, []),
        ("tilt (rad)", log.states[..., 2], [-MAX_TILT, MAX_TILT]),
        ("right thrust (N)", log.thrusts[..., 0], [0, MAX_THRUST]),
    ]
    for axes, (label, values, limits) in zip(figure.subplots(4, sharex=True), panels, strict=True):
        axes.plot(time, values, color="C0", linewidth=0.6, alpha=0.5)
        for limit in limits:
            axes.axhline(limit, color="C3", linestyle="--", linewidth=1)
        axes.set_ylabel(label)
    axes.set_xlabel("time (s)")
    figure.savefig(path, dpi=90)


def main() -> None:
    log = simulate()
    impossible = log.overshoot > 1e-3
    print(
        f"{impossible.any(axis=0).sum()} of {impossible.shape[1]} quadrotors could not stop, for up"
        f" to {DT * impossible.sum(axis=0).max():.2f} s. All end within"
        f" {np.abs(log.states[-1, :, :2] - GOAL[:2]).max():.3f} m of the goal."
    )
    plot(log, Path("quadrotor_fleet.png"))


if __name__ == "__main__":
    main()
