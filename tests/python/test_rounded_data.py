"""Rounding is not data: a spoiled problem gets the clean problem's answer, by every route."""

import numpy as np
import pytest
import torch

import pliant
import pliant.contact
import pliant.torch
import spoiled
from helpers import as_sparse, assert_close, assert_same_bits, picked
from pliant import Status
from problems import pick

F32 = np.float32
SEEDS = range(8 * len(spoiled.KINDS))


def assert_right(case, result, at=slice(None)):
    assert set(np.ravel(case.verdicts(result, at))) == {"right"}, case.clean.story


@pytest.mark.parametrize("seed", SEEDS)
def test_a_spoiled_problem_gets_the_clean_answer(seed):
    case = spoiled.spoil(seed, 24)
    cold = pliant.solve(**case.batch)
    assert_right(case, cold)
    assert_right(case, pliant.solve(**case.batch, warm_start=cold))
    assert_right(case, pliant.solve(**as_sparse(case.batch)))
    assert_right(case, pliant.solve(**case.batch, backend="reference"))
    for i in range(3):
        assert_right(case, pliant.solve(**pick(case.batch, i)), i)

    order = np.random.default_rng(seed).permutation(24)
    assert_same_bits(pliant.solve(**pick(case.batch, order)), picked(cold, order))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_spoiled_problem_gets_the_clean_gradient(seed):
    case = spoiled.spoil(seed, 24)
    clean = case.clean
    tensors = {k: torch.tensor(v) if np.ndim(v) else v for k, v in case.batch.items()}
    weights = np.random.default_rng(seed).normal(size=clean.x.shape)
    x = pliant.torch.solve(**tensors | {"c": tensors["c"].requires_grad_()}).x
    (x * torch.tensor(weights * case.unit)).sum().backward()
    gradient = tensors["c"].grad.numpy() * case.unit
    if clean.status == Status.INFEASIBLE:
        assert not gradient.any()
        return
    if clean.story[0] == "least squares":  # Any solution may be chosen, but none by rounding.
        assert np.abs(gradient * np.linalg.norm(clean.root, axis=1) ** 2).max() < 1e4
        return

    for i, rows in enumerate(clean.rows):
        held = rows[(rows @ clean.x[i] > clean.high[i] - 1e-9) & (np.abs(rows).max(axis=1) > 1e-6)]
        Q, springs = clean.root[i].T @ clean.root[i], clean.gamma * np.eye(len(held))
        inverse = np.linalg.pinv(np.block([[Q, held.T], [held, -springs]]), 1e-12)
        assert_close(gradient[i], -inverse[: len(Q), : len(Q)] @ weights[i], 2 * case.tolerance)


def test_a_solution_at_zero_has_its_active_rows():
    c = torch.tensor([2.0, 0], dtype=torch.float64, requires_grad=True)
    G, h = torch.tensor([[-1, 0.5], [-1, -0.5]]).double(), torch.zeros(2).double()
    pliant.torch.solve(torch.eye(2).double(), c, G=G, h=h).x.sum().backward()
    assert_close(c.grad.numpy(), [0, 0])


@pytest.fixture
def walls(rng):
    angles = rng.uniform(0, 6.28, (40, 1)).astype(F32) + np.array([0, np.pi], F32)
    G = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return dict(Q=np.eye(2, dtype=F32), c=rng.normal(size=(40, 2)).astype(F32), G=G, h=-0.1)


@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_data_eps_says_what_is_rounding(walls, backend):
    expected = pliant.solve(**walls, backend=backend)
    assert (expected.status == Status.RELAXED).all()
    copy = {name: np.asarray(value, float) for name, value in walls.items()}
    coarse = pliant.solve(**copy, data_eps=np.finfo(F32).eps, backend=backend)
    assert (coarse.status == Status.RELAXED).all()
    assert_close(coarse.x, expected.x, 1e-5)

    meet = np.abs(np.linalg.det(copy["G"])) > 1e-8
    for exact in (pliant.solve(**copy), pliant.solve(**walls, data_eps=0)):
        assert (np.abs(exact.x[meet]).max(axis=1) > 1e5).all()


@pytest.mark.parametrize("value", [-1e-7, 0.1, np.nan])
def test_a_senseless_data_eps_is_refused(value):
    with pytest.raises(ValueError, match=r"data_eps is .*; expected a number from 0 to 0.01"):
        pliant.Solver(data_eps=value)


@pytest.mark.parametrize("backend", ["cpu", "reference"])
@pytest.mark.parametrize(
    ("weight", "entry", "limit"), [(1e8, 1, 1), (1, 1, 1e8), (1, 1e-8, 1e-8), (1e-4, 1, 1e8)]
)
def test_a_row_that_outweighs_the_objective_is_no_noise(weight, entry, limit, backend):
    problem = dict(Q=[[weight]], c=[1e-3], G=[[entry]], l=[limit])
    result = pliant.solve(**{k: F32(v) for k, v in problem.items()}, backend=backend)
    assert result.status == Status.SOLVED
    assert_close(result.x, [limit / entry], 1e-6)


def test_a_joint_with_a_column_of_noise_stays_still(rng):
    J, v = rng.normal(size=(40, 3, 7)).astype(F32), rng.normal(size=(40, 3, 1)).astype(F32)
    J[..., -1] *= 1e-8
    result = pliant.solve(J.swapaxes(1, 2) @ J, -(J.swapaxes(1, 2) @ v)[..., 0])
    assert (result.status == Status.SOLVED).all()
    assert np.abs(J @ result.x[..., None] - v).max() < 1e-4
    assert np.abs(result.x[:, -1]).max() < 1


def test_a_body_wedged_between_walls_feels_no_huge_force(walls):
    step = pliant.contact.sustain(walls["Q"], walls["c"], walls["G"], F32([-0.1, -0.1]))
    assert (step.qp.status == Status.RELAXED).all()
    assert np.abs(step.force).max() < 10
