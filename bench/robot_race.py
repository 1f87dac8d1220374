"""Times Pliant and its peers on one robot workload, and judges their answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import certify
import pliant
import robot_peers
from measure import timed
from problems import Array, Problem, batch_size, cast, pick
from race import Entrant, Timing, is_right
from robot_peers import Peer
from robot_workloads import Workload


@dataclass
class PeerTiming(Timing):
    each: Array  # The seconds of each world.


@dataclass
class Outcome:
    """Times are seconds for one problem."""

    cold: float
    warm: float
    float32: float
    two_threads: float
    alone: Array  # For each world.
    others: dict[Peer, PeerTiming]
    uncertified: dict[str, int]  # The worlds with a wrong answer, for each way of solving with any.

    def best_peer(self, warm: bool) -> Peer:
        """The fastest, even if its answers are off. A cold peer may win the warm race."""
        allowed = [peer for peer in self.others if warm or not peer.warm]
        return min(allowed, key=lambda peer: self.others[peer].seconds)

    def ratio(self, warm: bool) -> float:
        return self.others[self.best_peer(warm)].seconds / (self.warm if warm else self.cold)


class Trial:
    """Calls that are timed in turn. It keeps the best time of each, and its last answer."""

    def __init__(self, calls: list[Callable[[], tuple[float, Any]]]) -> None:
        self._calls = calls
        self.seconds = np.full(len(calls), np.inf)
        self.answers: tuple[Any, ...] = ()

    def run(self) -> None:
        seconds, self.answers = zip(*[call() for call in self._calls], strict=True)
        self.seconds = np.minimum(self.seconds, seconds)


def wrong_worlds(batch: Problem, results: tuple[pliant.Result[Any], ...]) -> int:
    """How many worlds have an answer that fails. The results run through them again and again."""
    worlds = batch_size(batch)
    answers = [(result, i) for result in results for i in np.ndindex(result.status.shape)]
    distinct = {}  # Copies of a world mostly get the same bits, which need judging only once.
    for place, (result, i) in enumerate(answers):
        fields = result.status, result.x, result.y, result.z, result.z_box
        distinct[place % worlds, b"".join(field[i].tobytes() for field in fields)] = result, i
    return len(
        {
            world
            for (world, _), (result, i) in distinct.items()
            if not certify.holds(pick(batch, world), result, i)
        }
    )


def _our_trials(workload: Workload, copies: int) -> dict[str, Trial]:
    worlds = batch_size(workload.later)
    tiled = np.tile(np.arange(worlds), copies)
    before = pliant.solve(**workload.as_passed(pick(workload.now, tiled)), threads=1)
    batch = pick(workload.later, tiled)

    def trial(batches: list[Problem], threads: int = 1, **start: Any) -> Trial:
        solver = pliant.Solver(threads=threads)
        solves = [partial(solver.solve, **workload.as_passed(each), **start) for each in batches]
        solves[0]()  # A control loop has its workspace already.
        return Trial([partial(timed, solve) for solve in solves])

    return {
        "cold": trial([batch]),
        "warm": trial([batch], warm_start=workload.warm_start(before)),
        "float32": trial([cast(batch, np.float32)]),
        "two threads": trial([batch], threads=2),
        "alone": trial([pick(workload.later, i) for i in range(worlds)]),
    }


def _best_setting(trials: list[Trial], batch: Problem, certified: pliant.Result[Any]) -> PeerTiming:
    def judged(trial: Trial) -> PeerTiming:
        conflict = certified.status != pliant.Status.SOLVED
        wrong = [
            not is_right(pick(batch, i), x, certified.x[i], conflict[i])
            for i, x in enumerate(trial.answers)
        ]
        return PeerTiming(float(trial.seconds.mean()), float(np.mean(wrong)), trial.seconds)

    return min(map(judged, trials), key=lambda timing: (not timing.is_reliable(), timing.seconds))


def race(workload: Workload, repeats: int) -> Outcome:
    batch, worlds = workload.later, batch_size(workload.later)
    copies = 16 if batch["c"].shape[1] <= 12 else 4  # So that the call's own cost is spread thin.
    ours = _our_trials(workload, copies)
    conflicts = (pliant.solve(**workload.as_passed(batch)).status != pliant.Status.SOLVED).any()

    def every_world(entrant: Entrant) -> Trial:
        return Trial([partial(entrant, i) for i in range(worlds)])

    theirs = {
        peer: [every_world(entrant) for entrant in settings]
        for peer, settings in robot_peers.entrants(workload, bool(conflicts)).items()
    }
    # A batch is long enough for noise to hit most runs of it, so it gets more turns.
    batches = [trial for way, trial in ours.items() if way != "alone"]
    for _ in range(repeats):
        for trials in ([ours["alone"]], *theirs.values()):
            for trial in (*batches, *trials):
                trial.run()

    wrong = {
        way: wrong_worlds(cast(batch, np.float32) if way == "float32" else batch, trial.answers)
        for way, trial in ours.items()
    }
    (certified,) = ours["cold"].answers
    per_problem = {way: float(trial.seconds[0]) / (worlds * copies) for way, trial in ours.items()}
    return Outcome(
        cold=per_problem["cold"],
        warm=per_problem["warm"],
        float32=per_problem["float32"],
        two_threads=per_problem["two threads"],
        alone=ours["alone"].seconds,
        others={peer: _best_setting(trials, batch, certified) for peer, trials in theirs.items()},
        uncertified={way: count for way, count in wrong.items() if count},
    )
