"""pliant.crocoddyl, on small models and on shortened versions of the robot examples."""

import copy

import crocoddyl
import numpy as np
import pytest
from numpy.testing import assert_allclose

import anymal_walk
import talos_two_targets as talos
from pliant import sqp
from pliant.crocoddyl import SolverSQP, to_problem


def unicycle(x0=(-1.0, -1.0, 1.0), limit=None):
    model = crocoddyl.ActionModelUnicycle()
    if limit:
        model.u_lb, model.u_ub = np.full(2, -limit), np.full(2, limit)
    return crocoddyl.ShootingProblem(np.array(x0), [model] * 20, model)


@pytest.mark.parametrize("limit", [None, 2.0])
def test_is_used_like_crocoddyls_solvers(limit):
    theirs, ours = crocoddyl.SolverBoxFDDP(unicycle(limit=limit)), SolverSQP(unicycle(limit=limit))
    log = crocoddyl.CallbackLogger()
    ours.setCallbacks([log, crocoddyl.CallbackVerbose()])
    theirs.th_stop = 1e-14
    theirs.solve([], [], 200)
    assert ours.solve() is True
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    assert_allclose(ours.us.tolist(), theirs.us.tolist(), atol=1e-2)
    assert log.iters == list(range(ours.iter))
    assert ours.solve([], [], 1) is False


def test_follows_changes_of_the_problem():
    solver = SolverSQP(unicycle())
    solver.solve()
    solver.problem.x0 = x0 = solver.xs[1].copy()
    assert solver.solve(solver.xs, solver.us, 50)
    fresh = SolverSQP(unicycle(x0))
    fresh.solve()
    assert solver.cost == pytest.approx(fresh.cost, rel=1e-8)


def test_shooting_problems_form_a_batch():
    problems = [unicycle((x, 0.5, 0.0)) for x in (-1.0, 1.0)]
    for problem, result in zip(
        problems, sqp.Solver().solve([to_problem(p) for p in problems]), strict=True
    ):
        theirs = crocoddyl.SolverFDDP(problem)
        theirs.solve(result.xs, result.us)
        assert result.cost == pytest.approx(theirs.cost, rel=1e-8)


def test_has_the_gains_of_crocoddyls_solvers():
    ours, theirs = SolverSQP(unicycle()), crocoddyl.SolverFDDP(unicycle())
    assert not np.any(ours.K)
    ours.th_stop = theirs.th_stop = 1e-14
    assert ours.solve() & theirs.solve()
    assert ours.stop <= 1e-14
    for name in ("K", "k", "Vxx"):
        assert_allclose(getattr(ours, name), getattr(theirs, name).tolist(), rtol=1e-4, atol=1e-4)


def test_a_saturated_control_has_no_gain():
    solver = SolverSQP(unicycle(limit=2.0))
    assert solver.solve()
    saturated = np.abs(solver.us.tolist()) == 2
    assert saturated.any()
    assert not np.array(solver.K)[saturated].any()
    assert np.array(solver.K)[~saturated].any(axis=1).all()


@pytest.mark.parametrize("name", ["reg_min", "alphas", "th_acceptStep", "preg", "th_stpo"])
def test_an_unused_setting_warns(name):
    with pytest.warns(UserWarning, match=f"does not use {name}"):
        setattr(SolverSQP(unicycle()), name, 0.5)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, SolverSQP.copy])
def test_a_copy_goes_on_alone(duplicate):
    first, log = SolverSQP(unicycle(), eps_feasibility=1e-9), crocoddyl.CallbackLogger()
    first.th_stop = 1e-13
    first.setCallbacks([log])
    first.solve([], [], 1)
    us, twin = first.us.tolist(), duplicate(first)
    assert (twin.th_stop, twin.iter, twin.cost) == (1e-13, 1, first.cost)
    assert_allclose(twin.K, first.K)
    assert twin.solve(twin.xs, twin.us, 100)
    assert twin.stop <= 1e-13
    assert len(log.iters) == 1 + twin.iter
    assert_allclose(first.us.tolist(), us)
    assert first.result.iterations == 1


def test_refuses_a_name_that_no_constraint_has():
    with pytest.raises(ValueError, match="typo"):
        SolverSQP(unicycle(), constraint_compliance={"typo": 0}).solve()


@pytest.fixture(scope="module", params=[True, False], ids=["forward", "inverse"])
def walk(request):
    return anymal_walk.walking_problem(forward=request.param, step_knots=8)


def test_anymal_walks_at_crocoddyls_cost(walk):
    theirs = (crocoddyl.SolverIntro if walk.runningModels[0].nh else crocoddyl.SolverFDDP)(walk)
    assert theirs.solve(*anymal_walk.standing_still(walk), 100)
    ours = SolverSQP(walk)
    assert ours.solve(*anymal_walk.standing_still(walk), 100)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)


def test_a_robots_joints_take_state_bounds_and_its_base_does_not():
    walk = anymal_walk.walking_problem(forward=True, step_knots=3, step_length=0.05)
    problem, guess = to_problem(walk), sqp.Guess(*anymal_walk.standing_still(walk))
    room = np.repeat([np.inf, 0.45, np.inf], [7, 12, 18])
    for stage in problem.stages:
        stage.x_lb, stage.x_ub = walk.x0 - room, walk.x0 + room
    result = sqp.Solver().solve(problem, guess)
    assert result.status == sqp.Status.SOLVED
    assert np.abs(result.xs - walk.x0)[:, 7:19].max() == pytest.approx(0.45, abs=1e-12)
    problem.stages[1].x_ub = 5.0
    with pytest.raises(ValueError, match="stage 1: x_lb or x_ub bounds entry 0"):
        sqp.Solver().solve(problem, guess)


def test_anymal_walks_against_its_limits(walk):
    limits = anymal_walk.Limits()
    problem = anymal_walk.with_limits(walk, limits)
    solver = SolverSQP(problem)
    assert solver.solve(*anymal_walk.standing_still(problem), 100)
    assert solver.result.status == sqp.Status.SOLVED

    # Read from Crocoddyl's own data, not from the solver's account.
    xs = np.array(solver.xs.tolist())
    assert_allclose([data.xnext for data in problem.runningDatas], xs[1:], atol=1e-6)
    nodes = [d.differential.multibody for d in problem.runningDatas if hasattr(d, "differential")]
    assert max(np.abs(node.joint.tau).max() for node in nodes) == pytest.approx(limits.torque)
    assert np.abs(xs[:-1, 7:19] - xs[0, 7:19]).max() == pytest.approx(limits.joint_travel)
    forces = np.array([c.data().f.linear for node in nodes for c in node.contacts.contacts])
    slip = np.abs(forces[:, :2]).max(axis=1) - limits.friction * forces[:, 2]
    assert slip.max() == pytest.approx(0, abs=1e-6)
    assert xs[-1, 0] - xs[0, 0] > 0.1


@pytest.mark.parametrize("hard", [None, "inner", "outer"])
def test_talos_settles_between_its_targets_or_on_the_hard_one(hard):
    problem = talos.reaching_problem(talos.TARGETS, steps=8)
    result, positions = talos.reach(problem, hard)
    expected = talos.TARGETS[hard] if hard else sum(talos.TARGETS.values()) / 2
    assert result.status == sqp.Status.RELAXED
    assert np.linalg.norm(positions[-1] - expected) <= 1e-5
    assert_allclose([data.xnext for data in problem.runningDatas], result.xs[1:], atol=1e-6)
