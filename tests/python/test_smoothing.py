"""Smoothed derivatives, against differences of an independent barrier method and closed forms."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import differentiable as cases
import pliant
import pliant.contact
import pliant.torch
from barrier import smoothed_outputs
from differentiable import OUTPUTS, SMOOTH, central_difference, solve_with
from pliant import Status
from through_torch import check_transpose, jvp, random_like, vjp


def direction_of(rng, problem):
    return dict(zip(problem, random_like(rng, problem.values()), strict=True))


def assert_tangents(found, expected, tolerance=2e-5):
    for name, part, wanted in zip(OUTPUTS, found, expected, strict=False):
        size = 1 + abs(wanted).max(initial=0)
        assert_allclose(part, wanted, rtol=0, atol=tolerance * size, err_msg=name)


def arrays(**problem):
    return {name: np.array(value, float) for name, value in problem.items()}


def x_along(problem, mu, **direction):
    return jvp(problem, arrays(**direction), smoothing=mu)[0]


@pytest.mark.parametrize("kind", SMOOTH)
@pytest.mark.parametrize("mu", [1e-3, 0.5])
def test_every_output_in_every_input(rng, kind, mu):
    problem = SMOOTH[kind](rng, count=5)
    problem["l"][..., :2], problem["h"][..., 2] = -np.inf, np.inf
    direction = direction_of(rng, problem)
    tangents = jvp(problem, direction, smoothing=mu)
    assert_tangents(
        tangents, central_difference(lambda at: smoothed_outputs(at, mu), problem, direction)
    )
    check_transpose(rng, problem, direction, tangents, smoothing=mu)


def test_the_values_stay_exact(rng):
    problem = cases.huber(rng)
    tensors = {name: torch.tensor(value, requires_grad=True) for name, value in problem.items()}
    found = solve_with(pliant.torch.solve, tensors, smoothing=0.1)[0]
    for part, exact in zip(found, solve_with(pliant.solve, problem)[0], strict=True):
        assert_array_equal(part.detach(), exact)


@pytest.mark.parametrize("band", [2, None], ids=["banded", "scattered"])
def test_sparse_problems_are_like_dense_ones(rng, band):
    patterns, sparse = cases.sparsified(rng, cases.huber(rng, count=5, n=60, m=10, p=50), band)
    dense = dict(sparse)
    for name, pattern in patterns.items():
        dense[name] = np.zeros((5, *pattern.shape))
        dense[name][:, pattern.toarray() != 0] = sparse[name]
    direction = direction_of(rng, {name: sparse[name] for name in ("c", "h", "ineq_cap")})
    found = jvp(sparse, direction, patterns, smoothing=0.01)
    assert_tangents(found, jvp(dense, direction, smoothing=0.01))


@pytest.mark.parametrize("gap", [0.0, 0.3], ids=["closed", "conflict"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_with_no_room_are_an_equality(rng, gap, dtype):
    """Two opposite walls act as one row of A, halfway between them."""
    problem = cases.feasible(rng, count=6, m=2)
    wall, place = problem["A"][:, 1:], problem["b"][:, 1:]
    walled = problem | dict(A=problem["A"][:, :1], b=problem["b"][:, :1])
    walled["G"] = np.concatenate([problem["G"], wall, -wall], 1)
    walled["h"] = np.concatenate([problem["h"], place - gap, -place - gap], 1)
    walled["l"] = np.pad(problem["l"], ((0, 0), (0, 2)), constant_values=-np.inf)
    walled = {name: value.astype(dtype) for name, value in walled.items()}
    assert (solve_with(pliant.solve, walled)[1] == (Status.RELAXED if gap else Status.SOLVED)).all()

    c, h = random_like(rng, [walled["c"], walled["h"]])
    moved = dict(c=c, h=h[:, :-2], b=np.stack([0 * h[:, 0], (h[:, -2] - h[:, -1]) / 2], 1))
    moved = {name: value.astype(float) for name, value in moved.items()}
    expected = central_difference(lambda at: smoothed_outputs(at, 0.02), problem, moved)
    tangents = jvp(walled, dict(c=c, h=h), smoothing=0.02)
    assert_tangents(tangents[:1], expected, 2e-4)
    check_transpose(rng, walled, dict(c=c, h=h), tangents, tolerance=1e-4, smoothing=0.02)


@pytest.mark.parametrize("mu", [1e-8, 1e-3, 1e3])
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_a_linear_cost_against_one_limit(mu, unit):
    """x = μ/c"""
    problem = arrays(c=[2 * unit], lb=[0])
    assert_allclose(x_along(problem, mu, c=[1]), [-mu / (2 * unit) ** 2], rtol=1e-5)


def test_room_without_end_spares_the_other_variables():
    problem = arrays(c=[2, 0], lb=[0, 0])
    assert_allclose(x_along(problem, 0.1, c=[1, 1]), [-0.1 / 4, 0], atol=1e-6)


def test_padding_changes_nothing():
    problem = arrays(c=[2], lb=[0], G=[[0], [0], [1], [1]], h=[0, 1, np.inf, 1e15])
    assert_allclose(x_along(problem, 0.1, c=[1]), [-0.1 / 4], rtol=1e-5)


def test_little_smoothing_is_none(rng):
    problem = cases.feasible(rng, count=8)
    direction = direction_of(rng, problem)
    for mu in (1e-9, 1e-14, 1e-40):
        assert_tangents(jvp(problem, direction, smoothing=mu), jvp(problem, direction), 1e-4)


def test_each_problem_has_its_own_smoothing_and_bits(rng):
    parts = [cases.conflicting(rng, count=5), cases.feasible(rng, count=8)]
    problem = {k: torch.tensor(np.concatenate([part[k] for part in parts])) for k in parts[1]}
    mu = torch.tensor(rng.choice([0, 1e-4, 0.3], 13))

    def loss(problem, mu):
        return pliant.torch.solve(**problem, smoothing=mu).x.sin().sum()

    gradient = torch.func.vmap(torch.func.grad(loss))
    found, order = gradient(problem, mu), rng.permutation(13)
    others = gradient({name: value[order] for name, value in problem.items()}, mu[order])
    for name, value in found.items():
        assert_array_equal(others[name], value[order])
    for value in mu.unique():
        alike = torch.func.grad(loss)(problem, value.item())["c"]
        assert_array_equal(found["c"][mu == value], alike[mu == value])


def test_a_problem_without_an_answer_contributes_zero(rng):
    problem = cases.shared(rng, count=5)
    problem["c"][2] = np.nan
    settings = dict(smoothing=0.1, on_failure="ignore")
    cotangents = random_like(rng, solve_with(pliant.solve, problem)[0])
    found = vjp(problem, cotangents, **settings)
    rest = problem | dict(c=np.delete(problem["c"], 2, 0))
    expected = vjp(rest, [np.delete(part, 2, 0) for part in cotangents], **settings)
    assert not found["c"][2].any()
    assert_allclose(found["G"], expected["G"], atol=1e-9)


def test_a_contact_that_does_not_touch_yet_is_felt():
    """A unit mass falls at 1 with room for 2: its smoothed force f has f(1 + f) = μ."""
    room = torch.tensor([2.0], dtype=torch.float64, requires_grad=True)
    mass, weight = torch.eye(1, dtype=torch.float64), -torch.ones(1, dtype=torch.float64)
    for mu, expected in (0, 0), (0.75, -0.25):
        step = pliant.contact.sustain(mass, weight, mass, room, smoothing=mu)
        assert step.force.item() == 0
        assert torch.autograd.grad(step.force.sum(), room)[0].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("smoothing", "error"),
    [(-1, ValueError), (np.nan, ValueError), (np.inf, ValueError), (torch.ones(2), TypeError)],
)
def test_a_smoothing_that_is_none_is_refused(smoothing, error):
    with pytest.raises(error, match="smoothing is"):
        pliant.torch.solve(torch.eye(2), torch.ones(2), smoothing=smoothing)


@pytest.mark.parametrize("mu", [1e-6, 1e-2])
def test_a_pressed_row_that_an_equality_leaves_no_room(mu):
    """A lifted foot: its force is zero, and may not pull. The last variable is still smoothed."""
    problem = arrays(Q=np.diag([1, 1, 0]), c=[30, 1, 2], A=[[1, 1, 0]], b=[0], lb=[0, 0, 0])
    assert_allclose(x_along(problem, mu, c=[1, 2, 1]), [0, 0, -mu / 4], atol=1e-4 * mu)
