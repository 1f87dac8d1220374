"""The examples of control, contact, learning and splitting a batch."""

import importlib
import runpy
import socket
from types import SimpleNamespace

import mujoco
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from helpers import ROOT, run_python
from pliant import Status

EXAMPLES = ROOT / "examples"


def load(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def assert_plots(example, history, path):
    example.plot(history, path)
    assert path.read_bytes().startswith(b"\x89PNG")


def test_the_three_walls_give_way_as_drawn(tmp_path):
    example = load("three_walls")
    result = example.solve()
    assert result.status.tolist() == [Status.SOLVED, Status.RELAXED, Status.RELAXED]
    expected = [[0, 0, 0], [0.45, 0.45, 0.45], [0, 0.675, 0.675]]
    assert_allclose(result.ineq_violation, expected, atol=1e-9)
    assert_plots(example, result, tmp_path / "walls.png")


def test_the_fleet_rides_out_the_gust(tmp_path):
    example = load("mpc_fleet")
    log = example.simulate(carts=16)
    assert (log.status[: example.GUST_STEP] == Status.SOLVED).all()
    assert (log.status[example.GUST_STEP] == Status.RELAXED).any()
    assert (log.status <= Status.RELAXED).all()
    assert (log.status[-1] == Status.SOLVED).all()
    assert log.dynamics_error.max() < 1e-7
    assert np.abs(log.forces).max() <= example.MAX_FORCE
    assert log.states[..., 0].max() > example.WALL + 0.05
    assert np.abs(log.states[-1, :, 0] - example.TARGET).max() < 0.05
    assert log.iterations[1:].mean() < log.iterations[0].mean()
    assert_plots(example, log, tmp_path / "fleet.png")


def test_the_disc_passes_the_loss_of_rank(tmp_path):
    example = load("disc_in_tube")
    history = example.simulate()
    neck = history.position[:, 0, 0].tolist().index(0)
    assert (history.status[:neck] == Status.SOLVED).all()
    assert (history.status[neck] == Status.RELAXED).all()
    assert (history.status <= Status.RELAXED).all()
    assert_allclose(history.velocity[: neck + 1, :, 0], 0.25)
    assert_allclose(history.force[: neck + 1] - [9.81, 0], 0, atol=1e-8)
    assert 0 < history.penetration.max() < 1e-6
    assert history.force.max() < 2 * 9.81
    assert_allclose(history.velocity[-1, :, 0], [0, -0.25], atol=1e-2)
    assert_plots(example, history, tmp_path / "disc.png")


def test_restitution_is_learned(tmp_path):
    example = load("learn_restitution")
    history = example.train()
    assert len(history.restitution) == 1 + 50
    assert history.restitution[0] == -1
    assert history.restitution[-1] == pytest.approx(1, abs=1e-3)
    assert history.test_loss[-1] < 1e-6 * history.test_loss[0]
    assert_plots(example, history, tmp_path / "restitution.png")


def test_mujoco_is_reproduced():
    example = load("mujoco_worlds")
    model = mujoco.MjModel.from_xml_string(example.QUADRUPED)
    found = example.simulate(model, example.make_worlds(model, 24, seed=1), steps=80)
    kinds = ("EQUALITY", "FRICTION_DOF", "LIMIT_JOINT", "CONTACT_PYRAMIDAL")
    assert found.row_types == {int(getattr(mujoco.mjtConstraint, f"mjCNSTR_{k}")) for k in kinds}
    assert found.error < 1e-6


def test_two_processes_train_as_one(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    printed = run_python(
        "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1",
        f"--master-port={port}", EXAMPLES / "train_distributed.py", "--save", tmp_path / "weights",
    )  # fmt: skip
    assert "2 processes" in printed
    policy, losses = load("train_distributed").train(steps=40)
    assert losses[-1] < losses[0] / 10
    torch.testing.assert_close(torch.load(tmp_path / "weights"), policy.state_dict())


def test_a_sharded_batch_is_not_gathered(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    printed = run_python(EXAMPLES / "shard_jax.py")
    devices, each, gathers, difference = (
        np.float64(line.split()[-1]) for line in printed.splitlines()
    )
    assert (devices, each, gathers) == (4, 256, 0)
    assert difference < 1e-12


@pytest.mark.parametrize("smoothing", [0.0, 0.3])
def test_a_policy_learns_through_a_filter_in_conflict(smoothing, tmp_path):
    example = importlib.import_module("train_safety_filter")  # Compiled once for both.
    history = example.train(smoothing, steps=80, worlds=32)
    assert max(history.conflicts) > 0.01
    assert history.returns[0] < -10
    assert np.mean(history.returns[-10:]) > -5
    assert np.mean(history.violations[-10:]) < max(history.violations) / 4
    if smoothing:
        assert_plots(example, {smoothing: history}, tmp_path / "filter.png")
