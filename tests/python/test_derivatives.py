"""The core's derivatives, reached through pliant.torch, against differences of pliant.solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import differentiable as cases
import pliant
from differentiable import OUTPUTS, SMOOTH, central_difference, solve_with
from pliant import Status
from through_torch import check_transpose, jvp, random_like, vjp


def outputs(problem, patterns=None):
    return solve_with(pliant.solve, problem, patterns)[0]


def statuses(problem):
    return solve_with(pliant.solve, problem)[1]


def check_every_input(rng, problem, patterns=None):
    for name, value in problem.items():
        direction = {name: rng.normal(size=np.shape(value))}
        expected = central_difference(lambda at: outputs(at, patterns), problem, direction)
        tangents = jvp(problem, direction, patterns)
        for output, found, wanted in zip(OUTPUTS, tangents, expected, strict=True):
            size = 1 + abs(wanted).max(initial=0)
            assert_allclose(found, wanted, rtol=0, atol=2e-6 * size, err_msg=f"{output} in {name}")
        check_transpose(rng, problem, direction, tangents, patterns)


@pytest.mark.parametrize("kind", SMOOTH)
@pytest.mark.parametrize(("count", "n", "m", "p"), [(1, 3, 1, 2), (19, 9, 2, 14)])
def test_every_output_in_every_input(kind, count, n, m, p):
    rng = np.random.default_rng(0)
    problem = SMOOTH[kind](rng, count=count, n=n, m=m, p=p)
    assert (statuses(problem) == Status.SOLVED).all()
    check_every_input(rng, problem)


@pytest.mark.parametrize("band", [2, None], ids=["banded", "scattered"])
@pytest.mark.parametrize("kind", ["huber", "shared"])
def test_sparse_problems(kind, band):
    rng = np.random.default_rng(1)
    patterns, problem = cases.sparsified(rng, SMOOTH[kind](rng, count=5, n=60, m=10, p=50), band)
    check_every_input(rng, problem, patterns)


def test_zeros_of_a_shared_dense_matrix_have_derivatives():
    rng = np.random.default_rng(2)
    problem = cases.shared(rng, count=9, n=80, m=4, p=80)
    check_every_input(rng, problem | dict(Q=np.eye(80), G=np.eye(80) + np.eye(80, k=1)))


def unique_parts(problem):
    """What is unique under a conflict: x, the violations, the objective and Aᵀy + Gᵀz + z_box."""
    x, y, z, z_box, *rest = outputs(problem)
    return x, *rest, reaction(problem, y, z) + z_box


def reaction(matrices, y, z):
    terms = [
        np.einsum("kij,ki->kj", matrices[k], v) for k, v in dict(A=y, G=z).items() if k in matrices
    ]
    return sum(terms)


def unique_tangents(problem, direction, tangents):
    dx, dy, dz, dz_box, *rest = tangents
    _, y, z, *_ = outputs(problem)
    return dx, *rest, reaction(problem, dy, dz) + dz_box + reaction(direction, y, z)


def rank_keeping_directions(rng, problem):
    """Any change of Q and the vectors, and a new scale for each row."""
    for name in sorted(problem.keys() - {"A", "G"}):
        yield {name: rng.normal(size=problem[name].shape)}
    yield {name: rng.normal(size=(*problem[name].shape[:-1], 1)) * problem[name] for name in "AG"}


@pytest.mark.parametrize("hard_equalities", [False, True])
def test_conflicts(hard_equalities):
    rng = np.random.default_rng(3)
    problem = cases.conflicting(rng, count=11, n=7, m=2, p=6)
    if hard_equalities:
        problem["eq_compliance"] *= 0
    assert (statuses(problem) == Status.RELAXED).all()
    for direction in rank_keeping_directions(rng, problem):
        if hard_equalities and "eq_compliance" in direction:
            continue
        tangents = jvp(problem, direction)
        expected = central_difference(unique_parts, problem, direction)
        for found, wanted in zip(
            unique_tangents(problem, direction, tangents), expected, strict=True
        ):
            assert_allclose(
                found, wanted, atol=5e-6 * (1 + abs(wanted).max()), err_msg=str([*direction])
            )
        check_transpose(rng, problem, direction, tangents, tolerance=1e-6)


def test_an_overdetermined_conflict_keeps_its_rank_under_any_change():
    rng = np.random.default_rng(4)
    problem = dict(Q=np.eye(3), c=rng.normal(size=(9, 3)), A=rng.normal(size=(9, 6, 3)))
    problem |= dict(b=rng.normal(size=(9, 6)), eq_compliance=np.array([0, 1, 2, 0.1, 1, 30]))
    direction = dict(A=rng.normal(size=(9, 6, 3)))
    tangents = jvp(problem, direction)
    expected = central_difference(unique_parts, problem, direction)
    for found, wanted in zip(unique_tangents(problem, direction, tangents), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-6 * (1 + abs(wanted).max(initial=0)))
    check_transpose(rng, problem, direction, tangents, tolerance=1e-6)


@pytest.mark.parametrize("make", [cases.feasible, cases.conflicting])
def test_gamma_at_zero_has_its_one_sided_derivative(make):
    rng = np.random.default_rng(5)
    problem = make(rng, count=4, n=7, m=1, p=4) | dict(gamma=np.zeros(4))
    direction = dict(gamma=np.ones(4))
    tangents = jvp(problem, direction)
    at_zero, near, far = (outputs(problem | dict(gamma=step)) for step in (0, 1e-5, 2e-5))
    for k, name in enumerate(OUTPUTS):
        if make is cases.conflicting and name in ("y", "z", "z_box"):
            assert not tangents[k].any()
        else:
            expected = (4 * near[k] - far[k] - 3 * at_zero[k]) / 2e-5
            assert_allclose(tangents[k], expected, atol=1e-4 * (1 + abs(expected).max()))
    check_transpose(rng, problem, direction, tangents, tolerance=1e-6)


def test_copies_of_a_row_share_by_their_compliances():
    # x is the mean of b₀ and b₁/2, with weights 1/1 and 2²/3.
    problem = dict(Q=[[1.0]], c=[0.0], A=[[1.0], [2.0]], b=[1.0, 2.0], eq_compliance=[1.0, 3.0])
    problem = {name: np.array(value) for name, value in problem.items()}
    cotangents = [np.full(np.shape(part), k == 0, float) for k, part in enumerate(outputs(problem))]
    assert_allclose(vjp(problem, cotangents)["b"], [3 / 7, 2 / 7])
    assert_allclose(jvp(problem, dict(b=np.array([1.0, 0])))[0], [3 / 7])


@pytest.mark.parametrize("limit", ["h", "ub"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_row_that_touches_counts_as_active(limit, dtype):
    problem = dict(Q=[[3.0]], c=[-0.75], G=[[1.0]], h=[9.0], ub=[9.0]) | {limit: [0.25]}
    problem = {name: np.array(value, dtype) for name, value in problem.items()}
    assert_allclose(jvp(problem, {limit: np.ones(1, dtype)})[0], [1])
    assert_allclose(jvp(problem, dict(c=np.ones(1, dtype)))[0], [0], atol=1e-9)


DEGENERATE = {
    "flat face": dict(c=[1.0, 0], lb=[0.0, -1], ub=[1.0, 1]),
    "no objective": dict(Q=np.zeros((2, 2)), c=[0.0, 0], G=[[1.0, 1]], h=[1.0]),
    "three rows at a corner": dict(
        Q=np.eye(2), c=[-1.0, -1], G=[[1.0, 0], [0, 1], [1, 1]], h=[0.0] * 3
    ),
    "zero row": dict(Q=np.eye(2), c=[1.0, 1], A=[[0.0, 0]], b=[0.0], G=[[0.0, 0]], h=[-1.0]),
    "hard copies": dict(
        Q=np.eye(2), c=[1.0, 1], A=[[1.0, 2]] * 2, b=[1.0] * 2, eq_compliance=[0.0] * 2
    ),
    "row on a bound": dict(
        Q=np.eye(2), c=[-1.0, 1], G=[[1.0, 0]], h=[0.0], lb=[0.0, 0], ub=[0.0, 1]
    ),
    "cap of zero": dict(Q=np.eye(1), c=[-1.0], G=[[1.0]], h=[0.0], ineq_cap=[0.0]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_points_have_derivatives_of_ordinary_size(name):
    rng = np.random.default_rng(6)
    problem = {name: np.array(value) for name, value in DEGENERATE[name].items()}
    assert statuses(problem) in (Status.SOLVED, Status.RELAXED)
    direction = dict(zip(problem, random_like(rng, problem.values()), strict=True))
    tangents = jvp(problem, direction)
    for part in (*tangents, *vjp(problem, random_like(rng, tangents)).values()):
        assert (abs(part) < 100).all()


@pytest.mark.parametrize("angle", [1e-2, 1e-4, 1e-5])
def test_nearly_parallel_rows(angle):
    A = np.array([[1.0, 1], [1, 1 + angle]])
    problem = dict(Q=np.eye(2), c=np.zeros(2), A=A, b=A @ [1.0, 2])
    assert_allclose(jvp(problem, dict(b=np.eye(2)[0]))[0], np.linalg.inv(A)[:, 0], rtol=1e-5)
    cotangents = [np.zeros_like(part) for part in outputs(problem)]
    cotangents[0][0] = 1
    assert_allclose(vjp(problem, cotangents)["b"], np.linalg.inv(A)[0], rtol=1e-5)


@pytest.mark.parametrize("smoothing", [0.0, 0.3])
def test_float32_walls_at_any_small_angle_have_a_gradient_of_ordinary_size(smoothing):
    """Somewhere in this range they go from dependent to a corner with a bound."""
    rng = np.random.default_rng(13)
    normals = rng.uniform(0, 6.28, (4000, 1)) + np.geomspace(1e-7, 1e-3, 4000)[:, None] * [0, 1]
    G = np.stack([np.sin(normals), np.cos(normals)], -1) * [[1], [-1]]
    problem = dict(
        Q=np.eye(2), c=2 * rng.normal(size=(4000, 2)), G=G, lb=-np.ones(2), ub=np.ones(2)
    )
    problem["h"] = np.stack([np.full(4000, -0.3), rng.uniform(0, 0.25, 4000)], 1)
    problem = {name: value.astype(np.float32) for name, value in problem.items()}
    cotangents = [np.full_like(part, k == 0) for k, part in enumerate(outputs(problem))]
    gradients = vjp(problem, cotangents, smoothing=smoothing, on_failure="raise")
    assert 0.5 < abs(gradients["h"]).max() < 2
    assert abs(gradients["G"]).max() < 50


@pytest.mark.parametrize("curvature", [1e-4, 1e-7, 1e-10])
def test_a_nearly_flat_objective(curvature):
    basis = np.linalg.qr(np.random.default_rng(7).normal(size=(3, 3)))[0]
    Q = basis * [1, 1, curvature] @ basis.T
    problem = dict(Q=Q, c=-Q @ np.ones(3), A=basis.T[:1], b=np.ones(1))
    assert_allclose(jvp(problem, dict(c=basis[:, 2]))[0], -basis[:, 2] / curvature, rtol=1e-4)


@pytest.mark.parametrize("kind", ["feasible", "huber", "linear"])
def test_units_do_not_matter(kind):
    rng = np.random.default_rng(8)
    problem = SMOOTH[kind](rng, count=9)
    unit = 10 ** rng.uniform(-3, 3, 5)
    factors = dict(Q=np.outer(unit, unit), c=unit, A=unit, G=unit, lb=1 / unit, ub=1 / unit)
    direction = dict(zip(problem, random_like(rng, problem.values()), strict=True))
    scaled = [{k: v * factors.get(k, 1) for k, v in each.items()} for each in (problem, direction)]
    assert_allclose(jvp(*scaled)[0] * unit, jvp(problem, direction)[0], rtol=1e-6, atol=1e-7)


@pytest.mark.filterwarnings("ignore:3 of 7 problems failed")
def test_problems_without_an_answer_contribute_zero():
    rng = np.random.default_rng(9)
    problem = cases.soft(rng, count=7)
    problem["G"] = problem["G"][0]
    problem["c"][1, 0] = np.nan
    problem["Q"][3] *= -1
    problem["eq_compliance"][5], problem["b"][5] = 0, 1e3
    failed = statuses(problem) != Status.SOLVED
    assert list(statuses(problem)[failed]) == [
        Status.INVALID_INPUT,
        Status.NONCONVEX,
        Status.INFEASIBLE,
    ]

    cotangents = random_like(rng, outputs(problem))
    cotangents[0][1] = np.nan  # As the gradient of a loss at a NaN would be.
    gradients = vjp(problem, cotangents)
    rest = {name: value if name == "G" else value[~failed] for name, value in problem.items()}
    expected = vjp(rest, [part[~failed] for part in cotangents])
    assert_allclose(gradients.pop("G"), expected["G"], atol=1e-9)
    for name, gradient in gradients.items():
        assert not gradient[failed].any()
        assert_allclose(gradient[~failed], expected[name], atol=1e-9)
    assert not any(part[failed].any() for part in jvp(problem, dict(c=np.ones((7, 5)))))


def test_neither_neighbours_nor_threads_change_a_bit():
    rng = np.random.default_rng(10)
    parts = [cases.conflicting(rng, count=300), cases.feasible(rng, count=2700)]
    problem = {name: np.concatenate([part[name] for part in parts]) for name in parts[1]}
    problem["Q"] = problem["Q"][0]
    cotangents = random_like(rng, outputs(problem))
    gradients = vjp(problem, cotangents, threads=1)
    assert_array_equal(vjp(problem, cotangents, threads=3)["Q"], gradients["Q"])

    order = rng.permutation(3000)
    shuffled = {name: value if name == "Q" else value[order] for name, value in problem.items()}
    others = vjp(shuffled, [part[order] for part in cotangents], threads=2)
    assert_allclose(others.pop("Q"), gradients["Q"], rtol=1e-9)
    for name, gradient in others.items():
        assert_array_equal(gradient, gradients[name][order])


@pytest.mark.parametrize("settings", [dict(instruction_set="baseline"), dict(backend="reference")])
def test_every_code_path_agrees(settings):
    rng = np.random.default_rng(11)
    problem = cases.huber(rng, count=13)
    cotangents = random_like(rng, outputs(problem))
    expected = vjp(problem, cotangents)
    for name, gradient in vjp(problem, cotangents, **settings).items():
        assert_allclose(gradient, expected[name], atol=1e-8)


@pytest.mark.parametrize("make", [cases.feasible, cases.huber, cases.conflicting])
def test_float32(make):
    rng = np.random.default_rng(12)
    narrow = {name: value.astype(np.float32) for name, value in make(rng, count=17, n=7).items()}
    wide = {name: value.astype(np.float64) for name, value in narrow.items()}
    cotangents = [
        part * (k in (0, 4, 5, 6)) for k, part in enumerate(random_like(rng, outputs(narrow)))
    ]
    expected = vjp(wide, [part.astype(np.float64) for part in cotangents])
    for name, gradient in vjp(narrow, cotangents).items():
        assert gradient.dtype == np.float32
        assert_allclose(gradient, expected[name], atol=1e-4 * (1 + abs(expected[name]).max()))
