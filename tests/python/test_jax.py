import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from jax.test_util import check_grads
from numpy.testing import assert_allclose, assert_array_equal

import differentiable as cases
import pliant
from differentiable import SMOOTH, solve_with
from helpers import run_python
from pliant import Status
from pliant.jax import solve

jax.config.update("jax_enable_x64", True)


@pytest.fixture
def problem():
    return cases.huber(np.random.default_rng(0), count=4)


def loss(problem):
    result = solve(**problem)
    return jnp.sin(result.x).sum() + jnp.square(result.z).sum() + result.objective.sum()


def assert_trees_close(found, expected):
    jax.tree.map(partial(assert_allclose, rtol=1e-9, atol=1e-9), found, expected)


@pytest.mark.parametrize("kind", [*SMOOTH, "sparse"])
def test_check_grads(kind):
    rng = np.random.default_rng(1)
    problem, patterns = SMOOTH.get(kind, cases.huber)(rng), None
    if kind == "sparse":
        patterns, problem = cases.sparsified(rng, problem, band=1)
    function = jax.jit(lambda inputs: solve_with(solve, inputs, patterns)[0])
    check_grads(function, (problem,), order=1, modes=("fwd", "rev"), eps=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_result_is_that_of_numpy(dtype):
    problem = {k: v.astype(dtype) for k, v in cases.conflicting(np.random.default_rng(2)).items()}
    settings = dict(eps_abs=1e-4, eps_rel=1e-5, threads=1, backend="cpu", max_iterations=90)
    expected = pliant.solve(**problem, **settings)
    for run in (solve, jax.jit(solve, static_argnames=list(settings))):
        result = run(**problem, **settings)
        jax.tree.map(partial(assert_array_equal, strict=True), result, expected)


def test_settings_reach_the_solver(problem):
    def unfinished(problem):
        result = solve(**problem, max_iterations=1, on_failure="ignore")
        return result.x.sum(), result.status

    gradients, status = jax.grad(unfinished, has_aux=True)(problem)
    assert (status == Status.MAX_ITERATIONS).all()
    assert not any(part.any() for part in gradients.values())


def test_vmap_is_one_solve_and_keeps_a_shared_input_shared():
    def total(Q, costs):
        return jax.vmap(lambda c: solve(Q, c, lb=0).x)(costs).sum()

    program = jax.jit(jax.grad(total)).lower(jnp.eye(3), -jnp.ones((50, 3))).as_text()
    assert program.count("custom_call @pliant") == 2
    assert "callback" not in program
    assert "while" not in program
    assert "50x3x3" not in program


def test_vmap_of_grad_and_jacobians(problem):
    Q, c = problem.pop("Q")[0], problem.pop("c")
    costs = jnp.stack([c, 2 * c, -c], axis=1)
    gradient = jax.jit(jax.grad(lambda Q, c: loss(problem | dict(Q=Q, c=c)), (0, 1)))
    expected = jax.tree.map(
        lambda *each: jnp.stack(each), *(gradient(Q, costs[:, k]) for k in range(3))
    )
    assert_trees_close(jax.vmap(gradient, (None, 1))(Q, costs), expected)

    def x(Q):
        return solve(Q, c, **problem).x

    assert_trees_close(jax.jit(jax.jacfwd(x))(Q), jax.jit(jax.jacrev(x))(Q))


def test_scan_with_warm_starts():
    def rollout(limit, warm):
        def step(last, push):
            start = last if warm else None
            result = solve(jnp.eye(2), -last.x - push, G=[1, 1], h=limit, warm_start=start)
            return result, result.x

        first = solve(jnp.eye(2), jnp.zeros(2), G=[1, 1], h=limit)
        return jax.lax.scan(step, first, jnp.ones((5, 2)))[1].sum()

    # The sum of x reaches the limit in the second of five steps.
    for warm in (False, True):
        assert_trees_close(jax.value_and_grad(rollout)(3.0, warm), (14, 4))


def test_without_jit_and_under_checkpoint(problem):
    expected = jax.jit(jax.grad(loss))(problem)
    assert_trees_close(jax.jit(jax.grad(jax.checkpoint(loss)))(problem), expected)
    with jax.disable_jit():
        assert_allclose(solve(jnp.eye(1), jnp.ones(1)).x, [-1])


def test_an_empty_batch_gives_a_shared_input_zero():
    assert not jax.grad(lambda Q: solve(Q, jnp.zeros((0, 2))).x.sum())(jnp.eye(2)).any()


def test_second_derivatives_in_every_order():
    pattern = sp.csr_matrix([[1.0, 0]])

    def x(a):
        row = pliant.SparseBatch(pattern, a[None])
        return solve(None, jnp.array([0, 1]) * a, A=row, b=1, lb=[-np.inf, 0], smoothing=0.5).x

    for outer in (jax.jacfwd, jax.jacrev):
        for inner in (jax.jacfwd, jax.jacrev):  # The smoothed x is (1, μ)/a.
            assert_allclose(jax.jit(outer(inner(x)))(2.0), [2 / 8, 1 / 8], rtol=1e-5)


def test_a_traced_smoothing():
    slope = jax.grad(lambda c, mu: solve(None, c[None], lb=0, smoothing=mu).x[0])
    mu = jnp.array([0, 0.1, 1])
    assert_allclose(jax.jit(jax.vmap(slope, (None, 0)))(2.0, mu), -mu / 4, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "keywords", "targets"),
    [
        (8, dict(on_failure="ignore"), ["pliant_in_graph", "pliant"]),
        (8, dict(), ["pliant", "pliant"]),
        (300, dict(on_failure="ignore"), ["pliant", "pliant"]),
    ],
)
def test_only_a_solve_that_never_waits_may_enter_a_command_buffer(n, keywords, targets):
    gradient = jax.jit(jax.grad(lambda c: solve(jnp.eye(n), c, **keywords).x.sum()))
    program = gradient.trace(jnp.ones(n)).lower(lowering_platforms=("cuda",)).as_text()
    assert re.findall(r"custom_call @(\w+)", program) == targets


ON_A_MESH = """
import jax, numpy as np, pliant.jax

def solve(Q, c):
    return pliant.jax.solve(Q, c, lb=0.0).x

def loss(Q, c):
    return (solve(Q, c) ** 2).sum()

Q, c = np.eye(2, dtype="f") + 1, np.random.default_rng(0).normal(size=(4, 2)).astype("f")
for function in (
    jax.grad(loss, (0, 1)),
    jax.grad(lambda Q, c: jax.vmap(solve, (None, 0))(Q, c).sum(), (0, 1)),
    jax.vmap(jax.grad(loss, (0, 1)), (None, 0)),
):
    expected = jax.jit(function)(Q, c)
    with jax.set_mesh(jax.make_mesh((2,), ("batch",), (jax.sharding.AxisType.Explicit,))):
        split = jax.device_put(Q, jax.P()), jax.device_put(c, jax.P("batch"))
        program = jax.jit(function).lower(*split).compile()
        assert "all-gather" not in program.as_text()
        for found, wanted in zip(program(*split), expected):
            print(abs(np.asarray(found) - np.asarray(wanted)).max())
"""


def test_an_explicit_mesh_keeps_the_batch_split(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
    assert_allclose(np.array(run_python("-c", ON_A_MESH).split(), float), np.zeros(6), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(c=jnp.ones(3)), ValueError, "c has shape"),
        (dict(G=jnp.ones((1, 3)), h=1), ValueError, "G "),
        (dict(c=jnp.ones(2, complex)), TypeError, "c has dtype"),
    ],
)
def test_misuse_is_named_while_tracing(changes, error, message):
    with pytest.raises(error, match=message):
        jax.eval_shape(solve, **dict(Q=jnp.eye(2), c=jnp.ones(2)) | changes)
