"""pliant.jax.Stage: models that JAX differentiates and batches."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import quadrotor_fleet
from pliant import sqp
from pliant.jax import Stage
from test_sqp import Move


def effort(x, u, p):
    return u @ u / 2


def move(x, u, p):
    return x + u


def on_circle(x, u, p):
    return x @ x - p["radius"] ** 2


STEP, END = Stage(nx=2, nu=2, cost=effort, dynamics=move), Stage(nx=2, equalities=on_circle)


def outwards(radius, step=STEP, **more):
    return sqp.Problem([0.6, 0.8], [STEP, step, END], parameters=dict(radius=radius, **more))


@pytest.mark.parametrize("x64", [False, True])
def test_each_problem_has_its_parameters_and_float64(x64):
    radii = np.linspace(1.5, 3, 150)  # More nodes than one chunk, and not a multiple.
    with jax.enable_x64(x64):
        results = sqp.Solver(eps_feasibility=1e-11).solve([outwards(r) for r in radii])
    assert {result.status for result in results} == {sqp.Status.SOLVED}
    assert_allclose([result.xs[-1] for result in results], np.outer(radii, [0.6, 0.8]), atol=1e-10)


def test_parameters_may_differ_in_structure_and_stages_in_kind():
    table = np.zeros(1000)
    problems = [outwards(2), outwards(3, Move(), table=table), outwards(2.5, table=table)]
    for result, radius in zip(sqp.Solver().solve(problems), (2, 3, 2.5), strict=True):
        assert result.cost == pytest.approx((radius - 1) ** 2 / 4)


def test_stages_with_the_same_functions_are_traced_once_and_keep_their_limits():
    traces = []

    def counted(x, u, p):
        traces.append(None)
        return x + u

    def solve(limits):
        steps = [Stage(nx=2, nu=2, cost=effort, dynamics=counted, u_ub=top) for top in limits]
        return steps, sqp.Solver().solve([outwards(2, step) for step in steps])

    _alive, _ = solve([1.0])
    before = len(traces)
    _, results = solve([0.1, 0.2, jnp.array(0.25)])
    assert len(traces) == before
    assert_allclose([result.us[1] for result in results], [[0.1] * 2, [0.2] * 2, [0.25] * 2])


def test_the_gain_has_the_curvature_of_the_constraints():
    # The optimum is u = (2/|x| − 1)·x/2, and |x| = 1.
    x = np.array([0.6, 0.8])
    result = sqp.Solver().solve(outwards(2))
    assert_allclose(result.gains[0], np.eye(2) / 2 - np.outer(x, x), atol=1e-6)


def test_one_point_can_be_evaluated():
    stage = copy.deepcopy(
        Stage(nx=2, nu=1, cost=lambda x, u, p: p * x[0] * u[0] ** 2, dynamics=lambda x, u, p: x * u)
    )
    values, derivatives = stage.evaluate([1, 2], [3], 2.0), stage.differentiate([1, 2], [3], 2.0)
    assert (values.cost, values.next.tolist()) == (18, [3, 6])
    expected = dict(
        lx=[18, 0], lu=[12], lxu=[[12], [0]], luu=[[4]], fx=3 * np.eye(2), fu=[[1], [2]]
    )
    for name, value in expected.items():
        assert_allclose(getattr(derivatives, name), value)


def test_a_fault_is_named_and_spares_the_batch():
    short = Stage(nx=2, nu=2, dynamics=lambda x, u, p: u[:1])
    two_costs = Stage(nx=2, nu=2, cost=lambda x, u, p: u, dynamics=move)
    kinked = Stage(nx=2, nu=2, cost=lambda x, u, p: jnp.sqrt(u @ u), dynamics=move)
    results = sqp.Solver().solve(
        [outwards(2), outwards(np.nan), *(outwards(2, s) for s in (short, two_costs, kinked))]
    )
    assert [result.status.name for result in results] == ["SOLVED"] + 4 * ["INVALID_INPUT"]
    assert [result.message for result in results] == [
        "",
        "problem 1, stage 2: h has NaN",
        "problem 2, stage 1: next has size 1; expected size 2",
        "problem 3, stage 1: cost has size 2; expected size 1",
        "problem 4, stage 1: lx has NaN",
    ]
    with pytest.raises(ValueError, match="problem 0, stage 1: next has size 1"):
        sqp.Solver().solve(outwards(2, short))


def test_misuse_is_named():
    with pytest.raises(ValueError, match="nx is 0"):
        Stage(nx=0)
    with pytest.raises(TypeError, match="cost is 1"):
        Stage(nx=1, cost=1)
    with pytest.raises(TypeError, match="problem 0: parameters hold"):
        sqp.Solver().solve(outwards("two"))


def test_the_fleet_recovers_from_the_gust_with_one_iteration_a_step(tmp_path):
    example = quadrotor_fleet
    log = example.simulate(count=6)
    assert log.overshoot[: example.GUST_STEP].max() < 1e-6
    assert log.overshoot[example.GUST_STEP].max() > 0.05
    assert log.overshoot[-20:].max() < 1e-6
    assert np.abs(log.states[..., 2]).max() <= example.MAX_TILT + 1e-5
    assert 0 <= log.thrusts.min() <= log.thrusts.max() <= example.MAX_THRUST
    assert np.abs(log.states[-1] - example.GOAL).max() < 0.05
    example.plot(log, tmp_path / "fleet.png")
    assert (tmp_path / "fleet.png").read_bytes().startswith(b"\x89PNG")
