"""The SQP beside Ipopt and Crocoddyl: `trajectories.py [name ...]`.

Needs casadi, jax, crocoddyl and example-robot-data. Every solver has its default settings and the
same guess, and answers are judged from their states and controls. Times are processor seconds on
one thread, without compilation: set OMP_NUM_THREADS=1.
"""

import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import casadi as ca
import crocoddyl
import example_robot_data
import jax.numpy as jnp
import numpy as np
from crocoddyl.utils.biped import SimpleBipedGaitProblem
from crocoddyl.utils.quadruped import SimpleQuadrupedalGaitProblem

import pliant.jax
from pliant import sqp
from pliant.crocoddyl import SolverSQP

INF, GRAVITY = np.inf, 9.81
Rates = Callable[[Any, Any, Any, Any], list[Any]]  # Of x, u, a constant, and jax.numpy or casadi.


def cart_pole(x: Any, u: Any, mass: Any, lib: Any) -> list[Any]:
    sin, cos = lib.sin(x[1]), lib.cos(x[1])
    cart = (u[0] + mass * sin * (0.5 * x[3] ** 2 + GRAVITY * cos)) / (1 + mass * sin**2)
    return [x[2], x[3], cart, -2 * (cart * cos + GRAVITY * sin)]


def pendulum(x: Any, u: Any, length: Any, lib: Any) -> list[Any]:
    return [x[1], (u[0] / length - GRAVITY * lib.sin(x[0])) / length - 0.1 * x[1]]


def quadrotor(x: Any, u: Any, agility: Any, lib: Any) -> list[Any]:
    lift, turn = u[0] + u[1], agility * (u[0] - u[1])
    return [x[3], x[4], x[5], -lift * lib.sin(x[2]), lift * lib.cos(x[2]) - GRAVITY, turn]


def acrobot(x: Any, u: Any, _: Any, lib: Any) -> list[Any]:
    cos, sin, weight = lib.cos(x[1]), lib.sin(x[1]), 4.9 * lib.sin(x[0] + x[1])
    a, b, c = 1.66 + cos, 0.33 + cos / 2, 0.33  # The mass matrix.
    first = sin * x[3] * (x[2] + x[3] / 2) - 14.7 * lib.sin(x[0]) - weight
    second = u[0] - sin * x[2] ** 2 / 2 - weight
    det = a * c - b * b
    return [x[2], x[3], (c * first - b * second) / det, (a * second - b * first) / det]


def runge_kutta(rates: Rates, lib: Any, x: Any, u: Any, p: Any) -> Any:
    def f(x: Any) -> Any:
        return (ca.vcat if lib is ca else lib.stack)(rates(x, u, p[1], lib))

    k1 = f(x)
    k2 = f(x + p[0] / 2 * k1)
    k3 = f(x + p[0] / 2 * k2)
    return x + p[0] / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + p[0] * k3))


@dataclass(frozen=True)
class System:
    """Reach the goal with the least effort. With a weight, missing it is a cost."""

    rates: Rates
    goal: tuple[float, ...]
    nu: int = 1
    steps: int = 50
    weight: float = 0.0


@dataclass
class Task:
    x0: list[float]
    duration: float
    u_lb: float
    u_ub: float
    constant: float = 0.0
    track: float = INF  # The limit of x[0].


def swing_ups() -> list[Task]:
    sweep = itertools.product((0, 1.3, 1.5, 1.7), (2, 3, 4), ((10, 0.8), (30, 0.8), (20, 3)))
    return [Task([0, a, 0, 0], span, -f, f, 0.2, track) for a, span, (f, track) in sweep]


def pendulums() -> list[Task]:
    sweep = itertools.product((0, 1.4, 1.5, 1.6, 1.7, 1.8), (3.5, 4), (5, 15), (0.5, 1))
    return [Task([a, 0], span, -torque, torque, length) for a, span, torque, length in sweep]


def drawn(count: int, make: Callable[[Any], Task]) -> list[Task]:
    between = np.random.default_rng(0).uniform
    return [make(between) for _ in range(count)]


CART_POLE = System(cart_pole, (0, np.pi, 0, 0))
SWEEPS = {
    "cart-poles": (CART_POLE, swing_ups()),
    "fleet": (CART_POLE, drawn(256, lambda r: Task([0] * 4, 2.5, -20, 20, r(0.1, 0.3), 0.6))),
    "pendulums": (System(pendulum, (np.pi, 0), weight=1e5), pendulums()),
    "quadrotors": (
        System(quadrotor, (0,) * 6, nu=2, steps=30),
        drawn(32, lambda r: Task([r(-2, 2), 0, r(2.6, 3.1), 0, 0, 0], r(2, 3), 0, 10, r(5, 25))),
    ),
    "acrobots": (
        System(acrobot, (np.pi, 0, 0, 0)),
        drawn(16, lambda r: Task([r(0, 1.5), 0, 0, 0], r(2.5, 4), -15, 15)),
    ),
}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def parameters(system: System, task: Task) -> Any:
    return np.array([task.duration / system.steps, task.constant])


def limits(system: System, task: Task) -> tuple[Any, Any]:
    """Of one step's control and the state after it."""
    top = np.r_[task.track, np.full(len(system.goal) - 1, INF)]
    return np.r_[[task.u_lb] * system.nu, -top], np.r_[[task.u_ub] * system.nu, top]


@cache
def transcription(system: System) -> dict[str, Any]:
    """Column k of the variables is u[k], then x[k + 1]. The parameters end with x0."""
    nx, nu = len(system.goal), system.nu
    z, p = ca.SX.sym("z", nu + nx, system.steps), ca.SX.sym("p", 2 + nx)
    xs, us = ca.horzcat(p[2:], z[nu:, :]), z[:nu, :]
    rows = [
        runge_kutta(system.rates, ca, xs[:, k], us[:, k], p) - xs[:, k + 1]
        for k in range(system.steps)
    ]
    miss = xs[:, -1] - ca.DM(system.goal)
    cost = (p[0] * ca.sumsqr(us) + system.weight * ca.sumsqr(miss)) / 2
    return dict(x=ca.vec(z), p=p, f=cost, g=ca.vcat(rows if system.weight else [*rows, miss]))


def judge(system: System, task: Task, z: Any) -> float:
    """The cost, or inf unless every constraint holds."""
    nlp, (lower, upper) = transcription(system), limits(system, task)
    evaluate = ca.Function("judge", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    cost, rows = evaluate(z.ravel(), np.r_[parameters(system, task), task.x0])
    worst = max(np.abs(rows.full()).max(), (lower - z).max(), (z - upper).max())
    return float(cost) if worst <= 1e-6 else INF


def with_ipopt(system: System, tasks: list[Task]) -> tuple[Any, float]:
    options = dict(print_time=False, show_eval_warnings=False)
    ipopt = dict(print_level=0, sb="yes", max_iter=500)
    solver = ca.nlpsol("ipopt", "ipopt", transcription(system), options | dict(ipopt=ipopt))
    costs, total = [], 0.0
    for task in tasks:
        lower, upper = (np.tile(limit, system.steps) for limit in limits(system, task))
        guess = np.tile(np.r_[np.zeros(system.nu), task.x0], system.steps)
        p = np.r_[parameters(system, task), task.x0]
        answer, seconds = timed(partial(solver, x0=guess, p=p, lbx=lower, ubx=upper, lbg=0, ubg=0))
        z = answer["x"].full().reshape(system.steps, -1)
        costs.append(judge(system, task, z) if solver.stats()["success"] else INF)
        total += seconds
    return np.array(costs), total / len(tasks)


def with_pliant(system: System, tasks: list[Task]) -> tuple[Any, float]:
    goal, nu = np.array(system.goal), system.nu
    step: dict[str, Any] = dict(
        cost=lambda x, u, p: p[0] * u @ u / 2, dynamics=partial(runge_kutta, system.rates, jnp)
    )
    end: dict[str, Any] = dict(equalities=lambda x, u, p: x - goal)
    if system.weight:
        end = dict(cost=lambda x, u, p: system.weight * jnp.sum((x - goal) ** 2) / 2)
    problems = []
    for task in tasks:
        lower, upper = limits(system, task)
        stage = partial(pliant.jax.Stage, nx=goal.size, x_lb=lower[nu:], x_ub=upper[nu:])
        running = stage(nu=nu, u_lb=task.u_lb, u_ub=task.u_ub, **step)
        stages = [running] * system.steps + [stage(**end)]
        problems.append(sqp.Problem(task.x0, stages, parameters(system, task)))
    solver = sqp.Solver(threads=1)
    solver.solve(problems)  # Compiles.
    results, seconds = timed(lambda: solver.solve(problems))
    costs = [
        judge(system, task, np.hstack([r.us, r.xs[1:]])) if r.status == sqp.Status.SOLVED else INF
        for task, r in zip(tasks, results, strict=True)
    ]
    return np.array(costs), seconds / len(tasks)


def gait(name: str, *shape: Any, forward: bool = True, limited: bool = False) -> Any:
    """One of Crocoddyl's gaits. Unless it is `limited`, it has no torque limits."""
    biped = name == "Biped"
    robot = example_robot_data.load("talos_legs" if biped else "anymal").model
    robot.effortLimit = 0.5 * robot.effortLimit if limited else np.full(robot.nv, INF)
    pose = robot.referenceConfigurations["half_sitting" if biped else "standing"]
    x0 = np.r_[pose, np.zeros(robot.nv)]
    if biped:
        legs = SimpleBipedGaitProblem(robot, "right_sole_link", "left_sole_link")
        return legs.createWalkingProblem(x0, *shape)
    feet = ("LF_FOOT", "RF_FOOT", "LH_FOOT", "RH_FOOT")
    builder = SimpleQuadrupedalGaitProblem(robot, *feet, fwddyn=forward)
    return getattr(builder, f"create{name}Problem")(x0, *shape)


def unicycle() -> Any:
    model = crocoddyl.ActionModelUnicycle()
    return crocoddyl.ShootingProblem(np.array([-1.0, -1.0, 1.0]), [model] * 20, model)


WALK = ("Walking", 0.25, 0.15, 1e-2, 25, 2)
SHOOTING: dict[str, tuple[Callable[[], Any], Any]] = {
    "walk": (partial(gait, *WALK), crocoddyl.SolverFDDP),
    "bound": (partial(gait, "Bounding", 0.15, 0.1, 1e-2, 25, 5), crocoddyl.SolverFDDP),
    "jump": (partial(gait, "Jumping", 0.15, [0, 0.3, 0], 1e-2, 10, 20), crocoddyl.SolverFDDP),
    "biped": (partial(gait, "Biped", 0.6, 0.1, 0.03, 10, 2), crocoddyl.SolverFDDP),
    "inverse": (partial(gait, *WALK, forward=False), crocoddyl.SolverIntro),
    "limited": (partial(gait, *WALK, limited=True), crocoddyl.SolverBoxFDDP),
    "unicycle": (unicycle, crocoddyl.SolverFDDP),
}


def shoot(solver_type: Any, problem: Any) -> tuple[Any, float]:
    """From standing still, at the best of three times."""
    problem.nthreads = 1  # OMP_NUM_THREADS does not reach it.
    xs = [problem.x0] * (problem.T + 1)
    us, solvers = problem.quasiStatic(xs[1:]), [solver_type(problem) for _ in range(3)]
    converged, seconds = min(timed(partial(solver.solve, xs, us, 200)) for solver in solvers)
    xs, us = list(solvers[0].xs), solvers[0].us
    cost = problem.calc(xs, us)
    nodes = zip(problem.runningModels, problem.runningDatas, xs[1:], strict=True)
    gap = max(np.abs(model.state.diff(data.xnext, x)).max() for model, data, x in nodes)
    return np.array([cost if converged and gap < 1e-5 else INF]), seconds


def report(name: str, peer: str, ours: tuple[Any, float], theirs: tuple[Any, float]) -> None:
    both = (ours[0] < INF) & (theirs[0] < INF)
    ratios = ours[0][both] / theirs[0][both]
    print(
        f"{name:11}{peer:14} solved {(ours[0] < INF).sum()} : {(theirs[0] < INF).sum()} of"
        f" {both.size}; cost lower on {(ratios < 0.99).sum()}, higher on {(ratios > 1.01).sum()};"
        f" {1e3 * ours[1]:.3g} : {1e3 * theirs[1]:.3g} ms each, ratio {ours[1] / theirs[1]:.2f}",
        flush=True,
    )


def main() -> None:
    for name in sys.argv[1:] or [*SWEEPS, *SHOOTING]:
        if name in SWEEPS:
            report(name, "Ipopt", with_pliant(*SWEEPS[name]), with_ipopt(*SWEEPS[name]))
        elif name in SHOOTING:
            make, peer = SHOOTING[name]
            report(name, peer.__name__, shoot(SolverSQP, make()), shoot(peer, make()))
        else:
            sys.exit(f"{name} is none of {', '.join([*SWEEPS, *SHOOTING])}")


if __name__ == "__main__":
    main()
