"""The benchmarks' workloads are answered rightly, and their scripts run. Nothing is timed."""

import numpy as np
import pytest

import certify
import peers
import pliant
import public
import race
import robot_race
import robot_report
import robot_workloads
import robots
import score
import workloads
from helpers import ROOT, run_python
from problems import cast, pick

WORKLOADS = [
    pytest.param(name, marks=[pytest.mark.public_data] if name in workloads.RECORDED else [])
    for name in workloads.WORKLOADS
]


@pytest.mark.parametrize("instruction_set", ["baseline", "avx2", "auto"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_every_workload_is_answered(name, instruction_set):
    try:
        pliant.solve([[1]], [0], instruction_set=instruction_set)
    except ValueError as error:
        pytest.skip(str(error))
    batch = workloads.make(name, workloads.WORKLOADS[name][0] // 32 + 3, seed=1)
    result = pliant.solve(**batch, instruction_set=instruction_set)
    expected = pliant.Status.RELAXED if "conflict" in name else pliant.Status.SOLVED
    assert certify.worst_in_batch(batch, result, expected) < 1e-6


@pytest.mark.parametrize("field", ["x", "y", "z", "z_box"])
@pytest.mark.parametrize("name", ["dense12", "conflict12"])
def test_the_certificate_notices_a_wrong_answer(name, field):
    batch = workloads.make(name, 2)
    result = pliant.solve(**batch)
    getattr(result, field)[1, 0] += 1e-3
    assert certify.worst_in_batch(batch, result) > 1e-5


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_certificate_judges_a_conflict_of_hard_rows(dtype):
    # x₀ ≤ 0 and x₀ ≥ 4 are hard, and x₀ + x₁ ≥ 5 is elastic.
    rows = dict(G=[[1, 0], [-1, 0], [-1, -1]], h=[0, -4, -5], ineq_compliance=[0, 0, 1])
    problem = cast({k: np.array(v) for k, v in dict(Q=np.eye(2), c=[0, 0], **rows).items()}, dtype)
    result = pliant.solve(**problem)
    assert result.status == pliant.Status.INFEASIBLE
    assert certify.holds(problem, result)
    # This is optimal once the hard rows are shifted to it, but they could be violated less.
    result.x[:], result.z[:] = (2.5, 2.5), (0, 0, 2.5)
    assert not certify.holds(problem, result)


def test_every_copy_of_a_world_is_certified():
    batch = workloads.make("conflict12", 3)
    result = pliant.solve(**pick(batch, np.tile(np.arange(3), 2)))
    assert robot_race.wrong_worlds(batch, (result,)) == 0
    result.x[4, 0] += 1e-3
    result.status[0] = pliant.Status.MAX_ITERATIONS
    assert robot_race.wrong_worlds(batch, (result,)) == 2


def test_the_peers_weigh_rows_by_their_compliance():
    before = pick(workloads.make("conflict12", 1), 0)
    before |= dict(gamma=0.1, eq_compliance=0.0, ineq_compliance=np.linspace(0.5, 3, 24))
    problem = before | {"c": -before["c"], "G": 1.1 * before["G"]}
    x = pliant.solve(**problem).x
    for answer in (peers.daqp(problem), peers.daqp_updated(problem, before), peers.piqp(problem)):
        assert race.is_right(problem, answer.x, x, False)
        np.testing.assert_allclose(answer.x, x, atol=1e-4)


def test_the_race_notices_a_peers_wrong_answer():
    problem = pick(workloads.make("dense12", 1), 0)
    x = pliant.solve(**problem).x
    feasible = pliant.solve(**problem | {"c": np.zeros(12)}).x
    verdicts = [race.is_right(problem, each, x, False) for each in (x, x + 1e-3, feasible, None)]
    assert verdicts == [True, False, False, False]


QUICK = ("CVXQP1_S", "DUALC1", "HS118", "PRIMAL1", "QAFIRO", "QSC205", "QSHARE2B", "VALUES")


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("name", "tolerance", "only"),
    [
        ("mpc", 1e-9, None),
        ("sqp", 1e-6, None),
        ("infeasible", 1e-6, ("bgprtr", "box1", "ex72a", "galenet", "itest2", "woodinfe")),
        ("maros_dense", 1e-6, QUICK),
        ("maros", 1e-6, (*QUICK, "AUG3DQP", "CONT-050", "QSHIP04S")),
    ],
)
def test_public_problems(name, tolerance, only):
    paths = public.files("maros_meszaros") if name == "maros_dense" else score.SETS[name]()
    verdicts = score.score(name, tolerance, [p for p in paths if not only or p.stem in only])
    assert len(verdicts) == len(only or paths)
    assert [stem for stem, verdict in verdicts.items() if not verdict.right] == []


def test_the_race_writes_a_table_and_a_plot(tmp_path):
    arguments = ["arm", "warm32", "chain20", "--count", "3", "--sizes", "4", "8"]
    assert race.main([*arguments, "--output", str(tmp_path)]) == 0
    assert len((tmp_path / "race.md").read_text().splitlines()) == 7
    assert "ElastiQP" in (tmp_path / "throughput.svg").read_text()


@pytest.mark.parametrize(
    "names",
    [
        ["mujoco_humanoid", "mujoco_boxes"],
        pytest.param(["wbc_talos_push", "mpc_stages", "cbf_2"], marks=pytest.mark.public_data),
    ],
)
def test_the_robots_race_writes_tables_and_a_plot(names, tmp_path):
    assert robots.main([*names, "--worlds", "2", "--repeats", "1", "--output", str(tmp_path)]) == 0
    tables, plot = ((tmp_path / f"robots.{kind}").read_text() for kind in ("md", "svg"))
    assert all(tables.count(f"`{name}`") == 3 and name in plot for name in names)
    assert "Every answer is certified" in tables


def test_every_peer_solves_the_same_mujoco_worlds():
    outcome = robot_race.race(robot_workloads.make("mujoco_humanoid", 3), repeats=1)
    wrong = {str(peer): timing.wrong for peer, timing in outcome.others.items()}
    assert wrong == dict.fromkeys(["DAQP", "DAQP warm", "PIQP", "MuJoCo", "MuJoCo warm"], 0)
    outcome.uncertified = {"warm": 1}
    assert "NOT CERTIFIED: `humanoid` warm: 1 of 3" in robot_report.markdown({"humanoid": outcome})


def test_the_robots_race_says_what_data_it_lacks(tmp_path, monkeypatch):
    monkeypatch.delenv("PLIANT_DATA", raising=False)
    with pytest.raises(SystemExit, match="Set PLIANT_DATA"):
        robots.main(["cbf_2"])
    monkeypatch.setenv("PLIANT_DATA", str(tmp_path))
    (tmp_path / "robots").mkdir()
    (tmp_path / "robots" / "ik_panda.npz").touch()
    with pytest.raises(SystemExit, match=r"cbf_2\.npz is missing"):
        robots.main(["cbf_2"])


def test_the_horizon_benchmark_runs():
    assert "| 5 |" in run_python(ROOT / "bench" / "horizon.py", 5)
