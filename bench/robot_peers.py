"""The peers that suit a robot workload, each with the settings worth trying."""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import peers
from problems import Problem, batch_size, pick, without_padding
from race import Entrant
from robot_workloads import Workload


class Peer(NamedTuple):
    name: str
    warm: bool = False

    def __str__(self) -> str:
        return self.name + " warm" * self.warm


def _hard_then_soft(solver: Any, problem: Problem, soft: bool, **settings: Any) -> peers.Answer:
    """No solver is told of a conflict: it fails on hard rows first, unless it starts `soft`."""
    modes = (True,) if soft or problem["gamma"] else (False, True)
    return peers.first_answer(*[partial(solver, problem, mode, **settings) for mode in modes])


def _daqp_warm(problem: Problem, before: Problem, soft: bool, **settings: Any) -> peers.Answer:
    """The rows stay soft if the tick before needed that."""
    soft = soft or peers.daqp(before, **settings).x is None
    return peers.first_answer(
        partial(peers.daqp_updated, problem, before, soft, **settings),
        partial(peers.daqp, problem, True, **settings),
    )


def entrants(workload: Workload, conflicts: bool) -> dict[Peer, list[Entrant]]:
    """`conflicts` says whether any world has one, so that starting soft may pay."""
    worlds = range(batch_size(workload.later))
    now, later = (
        [without_padding(pick(tick, i)) for i in worlds] for tick in (workload.now, workload.later)
    )

    def cold(solver: Any, problems: list[Problem], soft: bool, **settings: Any) -> Entrant:
        return lambda i: _hard_then_soft(solver, problems[i], soft, **settings)

    def warm(soft: bool, **settings: Any) -> Entrant:
        return lambda i: _daqp_warm(later[i], now[i], soft, **settings)

    def sparse() -> list[Problem]:
        return [q | {k: sp.csr_matrix(q[k]) for k in "QAG"} for q in later]

    if workload.banded:
        problems = sparse()
        backends = [cold(peers.piqp, problems, False, multistage=m) for m in (False, True)]
        return {Peer("PIQP"): backends}
    softness = (False, True) if conflicts else (False,)
    reductions = (-1, 1) if np.size(workload.later.get("b", ())) else (0,)
    choices = list(product(softness, reductions))
    # A slack for each of MuJoCo's rows makes PIQP's matrices mostly zeros.
    for_piqp = sparse() if workload.mujoco else later
    found = {
        Peer("DAQP"): [cold(peers.daqp, later, soft, eq_reduction=r) for soft, r in choices],
        Peer("DAQP", warm=True): [warm(soft, eq_reduction=r) for soft, r in choices],
        Peer("PIQP"): [cold(peers.piqp, for_piqp, soft) for soft in softness],
    }
    if solve := workload.mujoco:
        found[Peer("MuJoCo")] = [lambda i: solve(i, False)]
        found[Peer("MuJoCo", warm=True)] = [lambda i: solve(i, True)]
    return found
