"""Second derivatives, against differences of the first."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.testing import assert_close

import differentiable as cases
from differentiable import OUTPUTS, SMOOTH, central_difference
from pliant.torch import solve
from through_torch import jvp, layer, random_like

UNIQUE = ("x", "eq_violation", "ineq_violation", "objective")  # Under a conflict.


def direction_of(rng, problem):
    return dict(zip(problem, random_like(rng, problem.values()), strict=True))


def check_second(rng, problem, first, second, patterns=None, outputs=OUTPUTS, **settings):
    """Forward over forward matches differences, and the three other orders match that."""
    function, point = layer(problem, list(first), patterns, on_failure="raise", **settings)
    one, two = (tuple(torch.tensor(d[name]) for name in first) for d in (first, second))

    def chosen(*at):
        return tuple(each for k, each in zip(OUTPUTS, function(*at), strict=True) if k in outputs)

    def tangents(*at):
        return torch.func.jvp(chosen, at, one)[1]

    found = torch.func.jvp(tangents, point, two)[1]
    expected = central_difference(lambda at: jvp(at, first, patterns, **settings), problem, second)
    for name, part in zip(outputs, found, strict=True):
        wanted = expected[OUTPUTS.index(name)]
        size = 1 + abs(wanted).max(initial=0)
        assert_allclose(part, wanted, rtol=0, atol=1e-4 * size, err_msg=name)

    seeds = tuple(torch.tensor(rng.normal(size=part.shape)) for part in found)

    def gradients(*at):
        return torch.func.vjp(chosen, *at)[1](seeds)

    def dot(left, right):
        return sum((a * b).sum() for a, b in zip(left, right, strict=True)).item()

    total = pytest.approx(dot(seeds, found), rel=1e-6, abs=1e-6)
    assert dot(torch.func.vjp(tangents, *point)[1](seeds), two) == total
    assert dot(torch.func.jvp(gradients, point, one)[1], two) == total
    assert dot(torch.func.vjp(gradients, *point)[1](one), two) == total


@pytest.mark.parametrize("kind", SMOOTH)
@pytest.mark.parametrize("smoothing", [0.0, 0.05])
def test_every_output_in_every_input(rng, kind, smoothing):
    problem = SMOOTH[kind](rng)
    problem["l"][..., :2] = -np.inf
    first, second = direction_of(rng, problem), direction_of(rng, problem)
    check_second(rng, problem, first, second, smoothing=smoothing)


def test_sparse_problems(rng):
    patterns, problem = cases.sparsified(rng, cases.huber(rng, n=9, m=2, p=8), band=2)
    check_second(rng, problem, direction_of(rng, problem), direction_of(rng, problem), patterns)


@pytest.mark.parametrize("smoothing", [0.0, 0.05])
def test_an_overdetermined_conflict(rng, smoothing):
    """It keeps its rank under any change. Two variables are in it, and one row of it is hard."""
    problem = cases.feasible(rng, m=4, n=4, p=3)
    problem["A"][..., 2:] = 0
    problem["lb"][:, :2], problem["ub"][:, :2] = -np.inf, np.inf
    problem["b"] += rng.normal(size=(3, 4))
    problem |= dict(eq_compliance=np.array([0, 1, 2, 0.3]), ineq_compliance=np.ones(3))
    first, second = direction_of(rng, problem), direction_of(rng, problem)
    for direction in first, second:
        direction["A"][..., 2:] = direction["eq_compliance"][0] = 0
    check_second(rng, problem, first, second, outputs=UNIQUE, smoothing=smoothing)


@pytest.mark.parametrize("smoothing", [0.0, 0.05])
def test_three_walls_that_leave_no_room(rng, smoothing):
    angles = np.array([0, 2.1, 4.2]) + 0.2 * rng.normal(size=(3, 3))
    problem = dict(Q=np.eye(2), c=rng.normal(size=(3, 2)), h=-rng.uniform(0.5, 1, (3, 3)))
    problem["G"] = np.stack([np.cos(angles), np.sin(angles)], -1)
    first, second = direction_of(rng, problem), direction_of(rng, problem)
    check_second(rng, problem, first, second, outputs=UNIQUE, smoothing=smoothing)


def small(rng):
    problem = cases.huber(rng, count=2, n=3, p=3)
    function, point = layer(problem, ["Q", "c", "G", "gamma"])
    return lambda *at: function(*at)[::2], tuple(each.requires_grad_() for each in point)


def test_gradgradcheck(rng):
    torch.manual_seed(0)
    options = dict(check_fwd_over_rev=True, check_batched_grad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(*small(rng), **options)


def test_the_functional_interface(rng):
    function, point = small(rng)
    functional, ways = torch.autograd.functional, tuple(map(torch.ones_like, point))

    def loss(*at):
        return sum(part.sin().sum() for part in function(*at))

    assert_close(functional.jvp(function, point, ways)[1], torch.func.jvp(function, point, ways)[1])
    hessian = functional.hessian(loss, point, vectorize=True)
    rows = zip(hessian, point, strict=True)
    expected = tuple(sum(h.reshape(*at.shape, -1).sum(-1) for h in row) for row, at in rows)
    assert_close(functional.hvp(loss, point, ways)[1], expected)
    assert_close(torch.func.hessian(loss, (0, 1, 2, 3))(*point), hessian)


def test_a_problem_without_an_answer_contributes_zero():
    Q = torch.tensor([[[2.0]], [[torch.nan]]], dtype=torch.float64)
    c = torch.ones(1, dtype=torch.float64)
    hessian = torch.func.hessian(lambda c: solve(Q, c, on_failure="ignore").objective.sum())(c)
    assert hessian.item() == pytest.approx(-1 / 2)


def test_a_third_derivative_is_right_or_refused():
    def third(function):
        return torch.func.grad(torch.func.grad(torch.func.grad(function)))(torch.tensor(2.0))

    one = torch.ones(1, 1)
    assert third(lambda q: solve(q * one, -one[0]).x[0]).item() == pytest.approx(-6 / 2**4)
    with pytest.raises(NotImplementedError, match="no third derivative"):
        third(lambda a: solve(one, one[0], A=a * one, b=one[0]).x[0])
