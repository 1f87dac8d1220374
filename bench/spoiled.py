"""Clean problems with planted answers, spoiled as users spoil theirs: `bench/run spoiled [COUNT]`.

Each seed gives one batch, with its own sizes, kind and spoilers. An answer is wrong if it claims
anything but the clean problem's, and abandoned if the solver gave up.
"""

import sys
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

import pliant
from pliant import Status
from problems import Array, Problem
from workloads import times

KINDS = ("strictly convex", "linear", "least squares", "conflict", "hard conflict", "springs")
BATCH = 50
F32 = np.float32


@dataclass
class Planted:
    """A batch and its answer. Row i of `rows` has the limits `low` and `high`."""

    root: Array  # Q = rootᵀroot
    c: Array
    rows: Array
    low: Array
    high: Array
    compliance: Array
    x: Array
    equalities: int  # The first rows,
    tight: int  # and those that x touches, with them.
    gamma: float = 0.0
    box: float = np.inf
    status: Status = Status.SOLVED
    story: list[str] = field(default_factory=list)

    def add(self, rows: Array, low: Array | float, high: Array, compliance: float) -> None:
        self.rows = np.concatenate([self.rows, rows], axis=1)
        self.low = np.hstack([self.low, np.broadcast_to(low, high.shape)])
        self.high = np.hstack([self.high, high])
        self.compliance = np.hstack([self.compliance, np.full(high.shape, compliance)])


def well_spread(rng: Generator, count: int, rows: int, n: int) -> Array:
    """Rows whose singular values lie between 0.3 and 1."""
    left, _, right = np.linalg.svd(rng.normal(size=(count, rows, n)), full_matrices=False)
    return left * rng.uniform(0.3, 1, (count, 1, rows)) @ right


def plant(rng: Generator, kind: str, count: int) -> Planted:
    n = int(rng.integers(2, 17))
    tight = n if kind == "linear" else int(rng.integers(1, n))
    m, p = int(rng.integers(0, (tight + 1) // 2)), tight + int(rng.integers(0, 2 * n))
    rank = {"linear": 0, "least squares": int(rng.integers(1, n))}.get(kind, n)
    root = well_spread(rng, count, rank, n)
    x = rng.uniform(-1, 1, (count, n))
    rows = rng.normal(size=(count, p, n)) / np.sqrt(n)
    pairs = int(rng.integers(1, 1 + min(3, n - tight))) if "conflict" in kind else 0
    rows[:, :tight], walls = np.split(well_spread(rng, count, tight + pairs, n), [tight], axis=1)
    room = rng.uniform(0.05, 1, (count, p)) * (np.arange(p) >= tight)
    pushes = np.arange(p) < tight * (kind != "least squares")
    z = rng.uniform(0.1, 1, (count, p)) * pushes
    gamma = 10 ** rng.uniform(-3, -1) if kind == "springs" else 0.0
    high = times(rows, x) + room - gamma * z
    low = np.where(np.arange(p) < m, high, -np.inf)
    c = -times(root.swapaxes(1, 2), times(root, x)) - times(rows.swapaxes(1, 2), z)
    made = Planted(root, c, rows, low, high, np.ones((count, p)), x, m, tight, gamma, story=[kind])
    if rng.random() < 0.5:
        made.box = rng.uniform(1.1, 10)
    if "conflict" in kind:
        hard = kind == "hard conflict"
        overlap = rng.uniform(0.05, 0.5, walls.shape[:2])
        for side in (walls, -walls):
            made.add(side, -np.inf, times(side, x) - overlap, 0.0 if hard else 1.0)
        made.status = Status.INFEASIBLE if hard else Status.RELAXED
    return made


def repeat_rows(rng: Generator, made: Planted) -> None:
    copied = rng.integers(0, made.tight, int(rng.integers(1, 4)))
    factor = rng.uniform(0.3, 3, (len(made.x), len(copied)))
    rows = made.rows[:, copied] * factor[..., None]
    made.add(rows, made.low[:, copied] * factor, made.high[:, copied] * factor, 1.0)


def combine_rows(rng: Generator, made: Planted) -> None:
    for first, is_equality in ((made.equalities, True), (made.tight, False)):
        weights = rng.uniform(0, 1, (len(made.x), min(first, 2), first))
        limit = times(weights, made.high[:, :first])
        made.add(weights @ made.rows[:, :first], limit if is_equality else -np.inf, limit, 1.0)


def add_noise_row(rng: Generator, made: Planted, eps: float) -> None:
    count, n = made.x.shape
    noise = 0.1 * eps * rng.uniform(-1, 1, (count, 1, n))
    made.add(noise, -np.inf, -rng.uniform(0.3, 1, (count, 1)), 1.0)
    if made.gamma == 0:
        made.status = max(made.status, Status.RELAXED)


@dataclass
class Spoiled:
    batch: Problem
    clean: Planted
    unit: Array  # Of each variable.
    row_unit: Array
    tolerance: float

    def verdicts(self, result: Any, at: Any = slice(None)) -> Array:
        """For each problem: "right", "wrong" or "abandoned"."""
        clean, x = self.clean, result.x * self.unit[at]
        error = x - clean.x[at]
        if clean.story[0] == "least squares":  # Any feasible fit will do, if it does not wander.
            value = times(clean.rows[at], x)
            outside = np.maximum(value - clean.high[at], clean.low[at] - value)
            outside = np.where(np.abs(clean.rows[at]).max(axis=-1) > 1e-6, outside, 0).clip(min=0)
            far = np.linalg.norm(x * np.linalg.norm(clean.root[at], axis=-2), axis=-1) - 10
            parts = [times(clean.root[at], error), outside, far.clip(min=0)[..., None]]
            error = np.concatenate(parts, axis=-1)
        force = np.concatenate([result.y, result.z], axis=-1) * self.row_unit[at]
        force *= np.abs(clean.rows[at]).max(axis=-1)
        right = (
            (result.status == clean.status)
            & (np.abs(error).max(axis=-1) <= self.tolerance)
            & (np.abs(force).max(axis=-1) <= 100 + (1 / clean.gamma if clean.gamma else 0))
        )
        gave_up = result.status >= Status.MAX_ITERATIONS
        return np.where(right, "right", np.where(gave_up, "abandoned", "wrong"))


def spoil(seed: int, count: int = BATCH) -> Spoiled:
    rng = np.random.default_rng(seed)
    made = plant(rng, KINDS[seed % len(KINDS)], count)
    form = str(rng.choice(["float32", "float32", "copy of float32", "float64"]))
    dtype = np.float64 if form == "float64" else F32
    eps = float(np.finfo(dtype).eps)
    made.story.append(form)

    def wanted(spoiler: str) -> bool:
        if rng.random() < 0.5:
            made.story.append(spoiler)
        return spoiler in made.story

    if made.gamma == 0 and wanted("repeated"):  # A second spring would change the answer.
        repeat_rows(rng, made)
    if made.gamma == 0 and wanted("combined"):
        combine_rows(rng, made)
    if wanted("noise row"):
        add_noise_row(rng, made, eps)
    unit = 10 ** (wanted("variables rescaled") * rng.uniform(-2, 2, made.x.shape))
    row_unit = 10 ** (wanted("rows rescaled") * rng.uniform(-2, 2, made.high.shape))
    row_unit[made.compliance == 0] = 1  # Hard rows that conflict have no weights to make up for it.

    root: Array = (made.root * unit[:, None]).astype(dtype if wanted("JᵀJ rounded") else np.float64)
    rows, m = made.rows * unit[:, None] * row_unit[..., None], made.equalities
    low, high = made.low * row_unit, made.high * row_unit
    compliance = made.compliance * row_unit**2
    batch = dict(
        Q=root.swapaxes(1, 2) @ root,
        c=made.c * unit,
        A=rows[:, :m],
        b=high[:, :m],
        G=rows[:, m:],
        l=low[:, m:],
        h=high[:, m:],
        lb=-made.box / unit,
        ub=made.box / unit,
        eq_compliance=compliance[:, :m],
        ineq_compliance=compliance[:, m:],
    )
    stored = F32 if form == "float32" else np.float64
    batch = {name: value.astype(dtype).astype(stored) for name, value in batch.items()}
    settings = {"gamma": made.gamma} | ({"data_eps": eps} if form == "copy of float32" else {})
    return Spoiled(batch | settings, made, unit, row_unit, 1e-8 if form == "float64" else 1e-3)


def main(total: int = 100_000) -> bool:
    tally: Counter[str] = Counter()
    for seed in range(total // BATCH):
        case = spoil(seed)
        verdicts = Counter(case.verdicts(pliant.solve(**case.batch)).tolist())
        tally += verdicts
        if verdicts["right"] < BATCH:
            print(f"seed {seed} ({', '.join(case.clean.story)}): {dict(verdicts)}")
    print(", ".join(f"{tally[name]} {name}" for name in ("right", "wrong", "abandoned")))
    return tally["wrong"] == 0


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
