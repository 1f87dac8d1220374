"""What both layers do about problems that fail, and about a Q that was rounded to 16 bits."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose, assert_array_equal

import pliant.jax
import pliant.torch
from pliant import Status

COMPLAINT = "3 of 5 problems failed and give no gradient: 1 NONCONVEX, 2 INVALID_INPUT"


def batch(spoiled):
    """The last problem is RELAXED, which is no failure."""
    Q, c, h = np.ones((5, 1, 1)), np.ones((5, 1)), np.ones((5, 2))
    h[-1] = -1
    if spoiled:
        Q[0], c[1:3] = -1, np.nan
    return dict(Q=Q, c=c, G=np.array([[1.0], [-1]]), h=h)


def in_torch(given, **how):
    return pliant.torch.solve(**{k: torch.tensor(v) for k, v in given.items()}, **how).x


def compiled(given, **how):
    layer = torch.compile(pliant.torch.solve, fullgraph=True, backend="aot_eager")
    return layer(**{k: torch.tensor(v) for k, v in given.items()}, **how).x


def in_jax(given, **how):
    return pliant.jax.solve(**given, **how).x.block_until_ready()


def jitted(given, **how):
    return jax.jit(lambda given: pliant.jax.solve(**given, **how).x)(given).block_until_ready()


@pytest.mark.parametrize("layer", [in_torch, compiled, in_jax, jitted])
def test_on_failure(layer):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        layer(batch(False))
        layer(batch(False), on_failure="raise")
        layer(batch(True), on_failure="ignore")
    with pytest.warns(RuntimeWarning, match=COMPLAINT):
        layer(batch(True))
    with pytest.raises(Exception if layer is jitted else RuntimeError, match=COMPLAINT):
        layer(batch(True), on_failure="raise")


def test_the_warning_names_the_caller_and_obeys_filters():
    with pytest.warns(RuntimeWarning) as heard:
        in_torch(batch(True))
    assert [each.filename for each in heard] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        with pytest.raises(RuntimeWarning, match=COMPLAINT):
            in_torch(batch(True))


@pytest.mark.parametrize("layer", [in_torch, in_jax])
def test_an_unknown_choice_is_refused(layer):
    with pytest.raises(ValueError, match="on_failure is 'quiet'"):
        layer(batch(False), on_failure="quiet")


def squares(rng, count=32, n=6):
    """Singular ones, then one that is well conditioned and one that is plainly indefinite."""
    root = rng.normal(size=(count, n, n // 2)) * 10 ** rng.uniform(-1, 1, (count, n, 1))
    Q = root @ root.swapaxes(1, 2)
    Q[-2], Q[-1] = np.eye(n) + 0.5, np.eye(n) + 1.5 * np.eye(n)[::-1]
    return Q, rng.normal(size=(count, n)), [Status.SOLVED] * (count - 1) + [Status.NONCONVEX]


BOX = dict(lb=-1.0, ub=1.0, on_failure="ignore")


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_rounded_square_is_convex(rng, dtype, sparse):
    Q, c, statuses = squares(rng)
    rounded, c = torch.tensor(Q).to(dtype).requires_grad_(), torch.tensor(c).float()
    plain = pliant.torch.solve(rounded.float(), c, **BOX)
    assert (plain.status == Status.NONCONVEX).sum() > 10

    pattern = sp.csr_matrix(np.ones((6, 6)))
    given = pliant.SparseBatch(pattern, rounded.flatten(1)) if sparse else rounded
    result = pliant.torch.solve(given, c, **BOX)
    assert_array_equal(result.status, statuses)
    assert_allclose(result.x[-2].detach(), plain.x[-2].detach(), atol=1e-6)  # It needed nothing.
    x = result.x.detach().double().numpy()
    cost = np.einsum("ki,kij,kj->k", x, Q, x) / 2 + (c.numpy() * x).sum(1)
    best = pliant.solve(Q, c.double().numpy(), lb=-1.0, ub=1.0).objective
    assert np.median(1 - cost[:-1] / best[:-1]) < 1e-2
    (gradient,) = torch.autograd.grad(result.objective[0], rounded)
    assert_allclose(gradient[0].float(), np.outer(x[0], x[0]) / 2, atol=1e-2)


def test_autocast_rounds_what_is_added_to_as_well(rng):
    root = torch.tensor(rng.normal(size=(32, 6, 3))).float()
    with torch.autocast("cpu", torch.bfloat16):
        Q = root @ root.mT + 1e-4 * torch.eye(6)
        assert Q.dtype == torch.float32
        assert (pliant.torch.solve(Q, root[..., 0], **BOX).status == Status.SOLVED).all()


def test_a_rounded_square_is_convex_in_jax(rng):
    Q, c, statuses = squares(rng)
    solve = jax.jit(lambda Q, c: pliant.jax.solve(Q, c, **BOX).status)
    assert_array_equal(solve(jnp.asarray(Q, "bfloat16"), jnp.asarray(c, "bfloat16")), statuses)
