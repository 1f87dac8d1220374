"""Inverse kinematics for many arms at once: pink states each QP, and one call solves them all.

Every second arm must keep its hand above a table, so the problems differ in their numbers of rows.
Some of those start too far below it to obey at their top speed. Their rows conflict, and they rise
as fast as they can. The same works with `mink.build_ik`.
"""

from typing import Any, NamedTuple

import numpy as np
import pink
import pinocchio
from numpy.typing import NDArray
from pink.barriers import PositionBarrier

import pliant
from pliant.qpsolvers import stack

HAND = "effector_body"
DT = 0.02
TOP_SPEED = 2.0  # Of each joint.
TABLE = 1.2  # Its height.


class Log(NamedTuple):
    """Each array has an axis of steps, and then one of arms."""

    status: NDArray[Any]
    iterations: NDArray[Any]
    speed: NDArray[Any]  # Of the fastest joint.
    height: NDArray[Any]
    distance: NDArray[Any]  # From the hand to its target.


def hand_of(arm: Any) -> NDArray[Any]:
    return arm.get_transform_frame_to_world(HAND).translation


def simulate(count: int, steps: int = 120, warm: bool = True) -> Log:
    rng = np.random.default_rng(0)
    model = pinocchio.buildSampleModelManipulator()
    model.velocityLimit[:] = TOP_SPEED
    starts = rng.uniform(-1.3, 1.3, (count, model.nq))
    arms = [pink.Configuration(model, model.createData(), q) for q in starts]
    targets = rng.uniform([-0.8, -0.8, TABLE + 0.1], [0.8, 0.8, TABLE + 0.6], (count, 3))
    tasks = [pink.FrameTask(HAND, 1.0, orientation_cost=0.0, gain=0.2) for _ in arms]
    table = PositionBarrier(HAND, indices=[2], p_min=np.array([TABLE]), gain=20.0)

    solver, result, rows = pliant.Solver(), None, []
    for _ in range(steps):
        problems = []
        for k, (arm, task) in enumerate(zip(arms, tasks, strict=True)):
            rotation = arm.get_transform_frame_to_world(HAND).rotation  # Any will do.
            task.set_target(pinocchio.SE3(rotation, targets[k]))
            barriers = [table] if k % 2 else []
            problems.append(pink.build_ik(arm, [task], DT, damping=1e-2, barriers=barriers))

        # The joints' limits come first among pink's rows. They are hard, so the table gives way.
        batch = stack(problems, warm_start=result if warm else None)
        is_table = np.arange(batch["h"].shape[1]) >= len(problems[0].h)
        result = solver.solve(**batch, ineq_compliance=is_table)

        velocities = result.x / DT
        for arm, velocity in zip(arms, velocities, strict=True):
            arm.integrate_inplace(velocity, DT)
        hands = np.array([hand_of(arm) for arm in arms])
        speed, distance = np.abs(velocities).max(axis=1), np.linalg.norm(hands - targets, axis=1)
        rows.append((result.status, result.iterations, speed, hands[:, 2], distance))
    return Log(*map(np.array, zip(*rows, strict=True)))


if __name__ == "__main__":
    log = simulate(count=128)
    relaxed = np.count_nonzero(log.status == pliant.Status.RELAXED)
    print(f"{log.status.size} solves, {relaxed} of them RELAXED")
    print(f"{log.iterations.mean():.1f} factorisations a solve")
    print(f"The farthest hand ends {log.distance[-1].max():.0e} from its target")
