"""MuJoCo worlds, their constraint solves as QPs, and MuJoCo's own solver on them."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import mujoco
import numpy as np

from measure import timed
from peers import Answer
from problems import Problem

X, Y, Z = "1 0 0", "0 1 0", "0 0 1"


def _limb(position: str, hinges: dict[str, str], shape: str, child: str = "") -> str:
    """`hinges` gives the range in degrees about each axis."""
    joints = "".join(f'<joint axis="{axis}" range="{span}"/>' for axis, span in hinges.items())
    return f'<body pos="{position}">{joints}<geom {shape}/>{child}</body>'


def _bone(length: float, radius: float) -> str:
    return f'fromto="0 0 0 0 0 {-length}" size="{radius}"'


def humanoid() -> str:
    """A limp figure of 27 degrees of freedom."""
    sole = 'type="box" pos="0.04 0 -0.03" size="0.11 0.045 0.02"'
    foot = _limb("0 0 -0.39", {Y: "-50 50", X: "-30 30"}, sole)
    shin = _limb("0 0 -0.4", {Y: "0 150"}, _bone(0.32, 0.045), foot)
    hip = {X: "-30 30", Z: "-45 45", Y: "-120 20"}
    legs = "".join(_limb(f"0 {y} -0.12", hip, _bone(0.34, 0.06), shin) for y in (-0.1, 0.1))
    waist = {X: "-30 30", Y: "-70 30", Z: "-45 45"}
    pelvis = _limb("0 0 -0.33", waist, 'fromto="0 -.07 -.05 0 .07 -.05" size="0.09"', legs)
    forearm = _limb("0 0 -0.29", {Y: "-140 0"}, _bone(0.3, 0.033))
    shoulder = {X: "-85 85", Y: "-150 50"}
    arms = "".join(
        _limb(f"0 {y} 0.05", shoulder, _bone(0.25, 0.04), forearm) for y in (-0.21, 0.21)
    )
    trunk = f'<geom {_bone(0.2, 0.12)}/><geom type="sphere" pos="0 0 0.22" size="0.09"/>'
    return f'<body pos="0 0 1.5"><freejoint/>{trunk}{arms}{pelvis}</body>'


def boxes() -> str:
    """A staggered stack of eight, which topples."""
    return "".join(
        f'<body pos="{0.09 * (-1) ** k} 0 {0.1 + 0.11 * k}"><freejoint/>'
        f'<geom type="box" size="0.08 0.12 0.05" density="{300 * (1 + k % 3)}"/></body>'
        for k in range(8)
    )


SCENES: dict[str, Callable[[], str]] = {"humanoid": humanoid, "boxes": boxes}
ON_A_FLOOR = """
<mujoco>
  <option cone="pyramidal" jacobian="dense" timestep="0.004"/>
  <default>
    <joint armature="0.01" damping="1" stiffness="2"/><geom type="capsule" friction="0.8"/>
  </default>
  <worldbody><geom type="plane" size="5 5 0.1"/>{}</worldbody>
</mujoco>"""


class Worlds:
    """Copies of a scene at two successive steps, 0.4 to 2.4 s after being dropped."""

    def __init__(self, scene: str, count: int) -> None:
        self._model = mujoco.MjModel.from_xml_string(ON_A_FLOOR.format(SCENES[scene]()))
        self._now, self._later = [], []
        rng = np.random.default_rng(0)
        for _ in range(count):
            world = mujoco.MjData(self._model)
            world.qvel = 0.3 * rng.normal(size=self._model.nv)
            mujoco.mj_step(self._model, world, int(rng.integers(100, 600)))
            self._now.append(copy.copy(world))
            mujoco.mj_step(self._model, world)
            self._later.append(world)
        for world in self._now + self._later:
            mujoco.mj_forward(self._model, world)

    def ticks(self) -> tuple[Problem, Problem]:
        rows = max(world.nefc for world in self._now + self._later)
        return self._batch(self._now, rows), self._batch(self._later, rows)

    def _batch(self, worlds: list[Any], rows: int) -> Problem:
        """Mapped as in docs/contact.md. Rows that a world lacks have no limits."""
        count, n = len(worlds), self._model.nv
        Q, G = np.zeros((count, n, n)), np.zeros((count, rows, n))
        l, compliance = np.full((count, rows), -np.inf), np.ones((count, rows))
        for i, world in enumerate(worlds):
            mujoco.mj_fullM(self._model, world, Q[i])
            G[i, : world.nefc] = world.efc_J.reshape(-1, n)
            l[i, : world.nefc], compliance[i, : world.nefc] = world.efc_aref, world.efc_R
        c = -np.array([world.qfrc_smooth for world in worlds])
        h = np.full(rows, np.inf)
        return dict(Q=Q, c=c, G=G, l=l, h=h, gamma=1.0, ineq_compliance=compliance)

    def solve(self, index: int, warm: bool) -> Answer:
        """MuJoCo's Newton solver on the later step, at its default tolerance."""
        self._model.opt.disableflags = 0 if warm else int(mujoco.mjtDisableBit.mjDSBL_WARMSTART)
        world = self._later[index]
        seconds, _ = timed(partial(mujoco.mj_fwdConstraint, self._model, world))
        return Answer(seconds, world.qacc.copy())
