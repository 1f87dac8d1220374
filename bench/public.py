"""The public test problems, read from the folder that PLIANT_DATA names."""

import os
import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from problems import RANKS, Problem

# Each of these takes a sparse solver up to minutes.
LARGE = ("BOYD1", "BOYD2", "CONT-200", "CONT-201", "CONT-300", "CVXQP1_L", "CVXQP2_L", "CVXQP3_L")


def available() -> bool:
    return bool(os.environ.get("PLIANT_DATA"))


def files(folder: str) -> list[Path]:
    if not available():
        sys.exit("Set PLIANT_DATA to the folder of public problems: see docs/benchmarks.md")
    path = Path(os.environ["PLIANT_DATA"], folder)
    found = sorted([*path.glob("*.mat"), *path.glob("*.npz")])
    if not found:
        sys.exit(f"{path} holds no .mat or .npz file: check PLIANT_DATA")
    return found


def load(path: Path) -> Problem:
    if path.suffix == ".npz":
        return _load_mpc(path)
    stored = {k: v.astype(float) for k, v in scipy.io.loadmat(path).items() if k[0] != "_"}
    stored = {k: sp.csr_matrix(v) if k in "PAG" else v.ravel() for k, v in stored.items()}
    problem = _from_stacked_rows(stored) if "q" in stored else _from_blocks(stored)
    for name in ("l", "h", "lb", "ub"):  # Some files round their 1e20 downwards.
        limit = problem[name]
        problem[name] = np.where(abs(limit) > 9e19, np.copysign(np.inf, limit), limit)
    return problem


def robot_ticks(name: str) -> tuple[Problem, Problem]:
    """A batch of robots' problems, and the same worlds one control tick later."""
    path = files("robots")[0].with_name(f"{name}.npz")
    if not path.is_file():
        sys.exit(f"{path} is missing: check PLIANT_DATA")
    ticks: dict[str, Problem] = {"now": {}, "later": {}}
    with np.load(path) as stored:
        for key in stored:
            tick, argument = key.split("/")
            ticks[tick][argument] = stored[key][()]
    return ticks["now"], ticks["later"]


def sequence(name: str) -> list[Problem]:
    """The 30 control steps of LIPMWALK or WHLIPBAL."""
    folder = files("mpc")[0].parent
    return [load(folder / f"{name}{step}.npz") for step in range(30)]


def small_maros_meszaros() -> list[Path]:
    """The "dense subset": at most 1,000 variables and 1,000 constraints, bounds counted once."""

    def is_small(q: Problem) -> bool:
        n = len(q["c"])
        bounds = n if np.isfinite(np.r_[q["lb"], q["ub"]]).any() else 0
        return max(n, len(q["b"]) + len(q["h"]) + bounds) <= 1000

    return [path for path in files("maros_meszaros") if is_small(load(path))]


def _load_mpc(path: Path) -> Problem:
    problem = {}
    with np.load(path, allow_pickle=True) as stored:  # Absent and sparse blocks are pickled.
        for key in stored:
            name, value = {"P": "Q", "q": "c"}.get(key, key), stored[key][()]
            if name in RANKS and value is not None:
                problem[name] = value.astype(float)
    return problem


def _from_stacked_rows(stored: Problem) -> Problem:
    """l ≤ Ax ≤ u, whose last n rows are the bounds."""
    n = len(stored["q"])
    rows, low, high = stored["A"][:-n], stored["l"][:-n], stored["u"][:-n]
    equal = high - low < 1e-10
    return dict(
        Q=stored["P"],
        c=stored["q"],
        A=rows[equal],
        b=high[equal],
        G=rows[~equal],
        l=low[~equal],
        h=high[~equal],
        lb=stored["l"][-n:],
        ub=stored["u"][-n:],
    )


def _from_blocks(stored: Problem) -> Problem:
    """PIQP's form, in which only the upper triangle of P counts."""
    names = dict(c="c", A="A", b="b", G="G", l="h_l", h="h_u", lb="x_l", ub="x_u")
    Q = sp.csr_matrix(sp.triu(stored["P"]) + sp.triu(stored["P"], 1).T)
    return {"Q": Q} | {ours: stored[theirs] for ours, theirs in names.items()}
