"""The point nearest to a target behind three walls, as the walls close in. It draws the README's
picture: `python examples/three_walls.py docs/figures/three_walls.png`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pliant

ANGLES = np.radians([-90, 30, 150])
G = np.c_[np.cos(ANGLES), np.sin(ANGLES)]  # Each wall's outward normal; the first is the floor.
H = np.array([[0.55] * 3, [-0.45] * 3, [-0.45] * 3])
COMPLIANCE = np.array([[1, 1, 1], [1, 1, 1], [0, 1, 1]])
TARGET = np.array([1.35, 0.95])
TITLES = ("the rows can be met", "they conflict, and all give way", "the floor is hard")


def solve() -> pliant.Result[Any]:
    return pliant.solve(np.eye(2), -TARGET, G=G, h=H, ineq_compliance=COMPLIANCE)


def plot(result: pliant.Result[Any], path: Path) -> None:
    figure = Figure(figsize=(10, 2.3), layout="constrained")
    for k, axes in enumerate(figure.subplots(1, 3)):
        x = result.x[k]
        for row, normal in enumerate(G):
            along = 9 * np.array([-normal[1], normal[0]])
            ends = H[k, row] * normal + np.array([along, -along])
            axes.fill(*np.r_[ends, ends[::-1] + 0.16 * normal].T, color="0.85", lw=0)
            axes.plot(*ends.T, color="0.15", lw=1 if COMPLIANCE[k, row] else 3)
            reached = x - result.ineq_violation[k, row] * normal
            axes.plot(*np.c_[x, reached], color="tab:red", lw=2)
        axes.plot(*TARGET, "*", color="tab:orange", markersize=13)
        axes.plot(*x, "o", color="tab:blue", markersize=9)
        axes.set_title(f"{pliant.Status(result.status[k]).name}: {TITLES[k]}", fontsize=11)
        axes.set(xlim=(-2.05, 2.05), ylim=(-1.15, 1.35), aspect="equal", xticks=[], yticks=[])
    figure.savefig(path, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    plot(solve(), Path(sys.argv[1] if len(sys.argv) > 1 else "three_walls.png"))
