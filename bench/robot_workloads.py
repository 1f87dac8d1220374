"""Robots' batches, each at two successive control ticks. docs/benchmarks.md describes them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import pliant
import public
from peers import Answer
from problems import Array, Problem, pick

NAMES = (
    *("ik_panda", "ik_talos"),
    *("wbc_go2", "wbc_go2_push", "wbc_talos", "wbc_talos_push"),
    *("mpc_condensed", "mpc_stages"),
    *("mujoco_humanoid", "mujoco_boxes"),
    *("cbf_2", "cbf_12"),
)
SIMULATED_WORLDS = {"mujoco_humanoid": 128, "mujoco_boxes": 64}
MPC_STAGES = 10


@dataclass
class Workload:
    now: Problem  # Warm starts come from this tick.
    later: Problem  # This tick is timed. Both are dense.
    banded: bool = False
    receding: bool = False  # A tick moves the horizon on by one stage.
    mujoco: Callable[[int, bool], Answer] | None = None  # Solves that world, warm or not.

    def as_passed(self, batch: Problem) -> Problem:
        """The form in which a user would give the batch to Pliant."""
        return batch | {k: _sparse(batch[k]) for k in "QAG"} if self.banded else batch

    def warm_start(self, result: pliant.Result[Any]) -> Any:
        if not self.receding:
            return result
        return tuple(map(_one_stage_on, (result.x, result.y, result.z, result.z_box)))


def _sparse(matrices: Array) -> Any:
    if matrices.ndim == 2:
        return sp.csr_matrix(matrices)
    used = matrices.any(axis=0)
    return pliant.SparseBatch(sp.csr_matrix(used.astype(float)), matrices[:, used])


def _one_stage_on(vectors: Array) -> Array:
    """The first stage dropped, and the last repeated."""
    stage = vectors.shape[-1] // MPC_STAGES
    return np.hstack([vectors[:, stage:], vectors[:, vectors.shape[-1] - stage :]])


def make(name: str, worlds: int | None = None) -> Workload:
    """The workload, or its first few worlds."""
    if name in SIMULATED_WORLDS:
        import scenes  # Only these workloads need MuJoCo.

        count = min(worlds or SIMULATED_WORLDS[name], SIMULATED_WORLDS[name])
        simulated = scenes.Worlds(name.removeprefix("mujoco_"), count)
        return Workload(*simulated.ticks(), mujoco=simulated.solve)
    now, later = (pick(tick, slice(worlds)) for tick in public.robot_ticks(name))
    return Workload(now, later, banded=name == "mpc_stages", receding=name.startswith("mpc"))
