"""What several test files share."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import pliant
import workloads
from pliant._result import FIELDS

ROOT = Path(__file__).resolve().parents[2]


def full_batch(rng, count=5, n=4, m=2, p=6, conflicts=0):
    """A batch with every block of the problem present."""
    batch = workloads.random_qp(rng, count, n, m, p, conflicts)
    return batch | dict(
        l=batch["h"] - rng.uniform(2, 9, (count, p)),
        lb=rng.uniform(-7, -5, (count, n)),
        ub=rng.uniform(5, 7, (count, n)),
        eq_compliance=rng.uniform(0.5, 2, (count, m)),
        ineq_compliance=rng.uniform(0.5, 2, (count, p)),
    )


def as_sparse(problem):
    """The same problem or batch, with its dense matrices stored as sparse ones."""

    def convert(matrix):
        matrix = np.asarray(matrix, dtype=getattr(matrix, "dtype", float))
        if matrix.ndim == 2:
            return sp.csr_matrix(matrix)
        stored = (matrix != 0).any(axis=0)
        return pliant.SparseBatch(sp.csr_matrix(stored), matrix[:, stored])

    return {k: convert(v) if k in ("Q", "A", "G") else v for k, v in problem.items()}


def picked(result, index):
    return pliant.Result(*(getattr(result, name)[index] for name in FIELDS))


def solve_by(route, problem, **settings):
    """Solves by one of ROUTES."""
    if route == "sparse":
        return pliant.solve(**as_sparse(problem), **settings)
    if route == "batch":  # Enough copies to fill the vector lanes.
        copies = np.tile(np.asarray(problem["c"], dtype=float), (40, 1))
        matrices = {k: np.tile(problem[k], (40, 1, 1)) for k in "QAG" if k in problem}
        result = pliant.solve(**problem | matrices | {"c": copies}, **settings)
        return picked(result, 37)
    return pliant.solve(**problem, backend=route, **settings)


ROUTES = ("cpu", "batch", "sparse", "reference")


def solve_with_tally(capfd, batch, **settings):
    """The result, and for each stage how many problems entered it and ended there."""
    result = pliant.solve(**batch, **settings, verbose=True)
    lines = capfd.readouterr().out.split("ended\n")[-1].splitlines()
    return result, {stage: tuple(map(int, counts)) for stage, *counts in map(str.split, lines)}


def assert_same_bits(result, expected):
    for name in FIELDS:
        assert_array_equal(getattr(result, name), getattr(expected, name), name, strict=True)


def assert_close(actual, expected, tolerance=1e-9):
    """Relative to the largest entry of each expected vector, or to 1."""
    expected = np.asarray(expected, dtype=float)
    assert np.shape(actual) == expected.shape
    scale = np.abs(np.atleast_1d(expected)).max(axis=-1, keepdims=True, initial=1)
    assert (np.abs(actual - expected) / scale).max(initial=0) <= tolerance, (actual, expected)


def run_python(*arguments, cwd=None, timeout=300):
    """Runs a new interpreter, which must succeed, and returns what it printed."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_code(code):
    """Runs code in a new interpreter that has imported np, pliant and workloads."""
    start = f"import sys; sys.path.append({str(ROOT / 'bench')!r})\n"
    return run_python(
        "-c", f"{start}import numpy as np, pliant, workloads\n{textwrap.dedent(code)}"
    )
