"""A cart that cannot brake in time: its conflict has multipliers of 1e6, or of 1/gamma."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pliant
from differentiable import solve_with
from pliant import Status
from through_torch import check_transpose, jvp

STEP, PUSH = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def braking(starts, horizon, gamma=0.0):
    """Hard dynamics and bounded inputs under elastic state limits. A stage is (input, state)."""
    stages, state = sp.eye(horizon), np.eye(3)[1:]
    A = sp.kron(stages, np.hstack([PUSH, -np.eye(2)])) + sp.kron(
        sp.eye(horizon, k=-1), STEP @ state
    )
    matrices = dict(Q=sp.diags(np.tile([0.01, 1, 0.1], horizon)), A=A, G=sp.kron(stages, state))
    patterns = {name: sp.csr_matrix(matrix.toarray()) for name, matrix in matrices.items()}
    h, ub = np.tile([1.0, 2], horizon), np.tile([1, np.inf, np.inf], horizon)
    problem = {name: pattern.data for name, pattern in patterns.items()} | dict(
        c=np.zeros(3 * horizon), b=np.pad(-starts @ STEP.T, ((0, 0), (0, 2 * horizon - 2))),
        l=-h, h=h, lb=-ub, ub=ub, gamma=np.array(gamma), eq_compliance=np.zeros(2 * horizon),
    )  # fmt: skip
    return patterns, problem


def too_fast(rng, count):
    return np.stack([rng.uniform(0, 1.2, count), rng.uniform(1.6, 2.5, count)], 1)


def by_dense_algebra(problem, patterns, direction):
    """The tangent of x, from the KKT matrix of the active set."""
    (x, y, z, z_box, *_), _ = solve_with(pliant.solve, problem, patterns)
    Q, A, G = (patterns[name].toarray() for name in "QAG")
    dA = sp.csr_matrix((direction["A"], patterns["A"].indices, patterns["A"].indptr), A.shape)
    for k in range(len(x)):
        J = np.vstack([A, G[z[k] != 0], np.eye(len(Q))[z_box[k] != 0]])
        softness = np.zeros(len(J))
        softness[len(A) : len(A) + np.count_nonzero(z[k])] = problem["gamma"]
        asked = np.pad(direction["b"][k] - dA @ x[k], (0, len(J) - len(A)))
        K = np.block([[Q, J.T], [J, -np.diag(softness)]])
        yield np.linalg.solve(K, np.r_[-dA.T @ y[k], asked])[: len(Q)]


@pytest.mark.parametrize("gamma", [1e-5, 1e-7, 1e-9])
def test_stiff_springs(rng, gamma):
    patterns, problem = braking(too_fast(rng, 6), 40, gamma)
    direction = dict(b=rng.normal(size=problem["b"].shape), A=0.1 * rng.normal() * problem["A"])
    tangents = jvp(problem, direction, patterns)
    for found, wanted in zip(
        tangents[0], by_dense_algebra(problem, patterns, direction), strict=True
    ):
        assert_allclose(found, wanted, atol=1e-3 * (1 + abs(wanted).max()))
    check_transpose(rng, problem, direction, tangents, patterns, 1e-3, only=(0,))
    check_transpose(rng, problem, direction, tangents, patterns, 1e-3)


def test_smoothing_at_a_small_gamma_is_that_of_the_limit(rng):
    starts = too_fast(rng, 6)
    direction = dict(b=np.pad(rng.normal(size=(6, 2)), ((0, 0), (0, 78))))
    stiff, limit = (
        jvp(problem, direction, patterns, smoothing=1e-3)[0]
        for patterns, problem in (braking(starts, 40, gamma) for gamma in (1e-9, 0.0))
    )
    assert_allclose(stiff, limit, atol=1e-2 * abs(limit).max())


def test_float32_has_the_answer_and_the_derivative_of_float64(rng):
    patterns, problem = braking(too_fast(rng, 24), 100)
    narrow = {name: value.astype(np.float32) for name, value in problem.items()}
    wide = {name: value.astype(float) for name, value in narrow.items()}
    (x, *_), status = solve_with(pliant.solve, narrow, patterns)
    (exact, y, *_), _ = solve_with(pliant.solve, wide, patterns)
    assert (status == Status.RELAXED).all()
    assert abs(y).max() > 3e6
    assert_allclose(x, exact, atol=1e-4)

    way = np.pad(rng.normal(size=(24, 2)), ((0, 0), (0, 198)))
    expected = jvp(wide, dict(b=way), patterns)[0]
    found = jvp(narrow, dict(b=way.astype(np.float32)), patterns)[0]
    assert (abs(found - expected).max(1) < 1e-2 * (1 + abs(expected).max(1))).all()
