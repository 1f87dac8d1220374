"""Races Pliant against DAQP, PIQP, ProxQP and ElastiQP on one core, and checks every answer.

Pliant is timed from Python, the whole call, and every answer of its batch is certified. A peer is
timed by its own clock on a sample of the batch, with the best of several of its settings, and each
of its answers is compared with the certified one. Each time is the best of five interleaved runs.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import certify
import peers
import pliant
import public
import workloads
from problems import Array, Problem, batch_size, complete, pick

PEERS = ("DAQP", "PIQP", "ProxQP", "ElastiQP")
SIZES = (4, 8, 12, 16, 24, 32, 48, 64, 96, 128)
Entrant = Callable[[int], peers.Answer]  # Solves the problem of that index.


@dataclass
class Timing:
    seconds: float  # For one problem.
    wrong: float  # The share of answers that were missing or not accurate enough.

    def is_reliable(self) -> bool:
        return self.wrong <= 0.1

    def __str__(self) -> str:
        share = f"{self.wrong:.0%}" if self.wrong >= 0.01 else "<1%"
        return f"{self.seconds * 1e6:,.1f}" + (f" ({share} off)" if self.wrong else "")


@dataclass
class Race:
    seconds: float
    error: float
    others: dict[str, Timing]

    def ratio(self) -> float:
        """How many times as fast as the fastest peer, even if that one's answers are off."""
        return min(timing.seconds for timing in self.others.values()) / self.seconds


def entrants(batch: Problem, conflict: bool, before: Problem | None) -> dict[str, list[Entrant]]:
    """Each peer that suits the batch, with the settings worth trying."""

    def cold(solver: Callable[..., peers.Answer], **settings: Any) -> Entrant:
        return lambda i: solver(pick(batch, i), **settings)

    if sp.issparse(batch["Q"]):
        return {"PIQP": [cold(peers.piqp, multistage=choice) for choice in (False, True)]}
    daqp, proxqp = partial(peers.daqp, conflict=conflict), partial(peers.proxqp, conflict=conflict)
    found = {
        "DAQP": [cold(daqp, eq_reduction=choice) for choice in (-1, 0, 1)],
        "PIQP": [cold(peers.piqp, conflict=conflict)],
        "ProxQP": [cold(proxqp, backend=choice) for choice in ("PrimalDualLDLT", "PrimalLDLT")],
    }
    if not conflict and "gamma" not in batch:
        choices = (("das", False), ("das", True), ("pdal", True), ("ipm", True))
        found["ElastiQP"] = [cold(peers.elastiqp, method=m, ruiz=ruiz) for m, ruiz in choices]
    if before is not None:
        found["DAQP"].append(lambda i: peers.daqp_updated(pick(batch, i), pick(before, i)))
    elif batch["Q"].ndim == batch["G"].ndim == 2:
        found["DAQP"].append(lambda i: peers.daqp_updated(pick(batch, i), pick(batch, i - 1)))
    return found


def is_right(problem: Problem, x: Array | None, certified: Array, conflict: bool) -> bool:
    """Feasible, and as good as the certified x. Under a conflict, near it."""
    if x is None:
        return False
    if conflict:
        return certify.size(x - certified) <= 1e-2 * max(1, certify.size(certified))
    q = complete(problem)

    def cost_and_excess(x: Array) -> tuple[float, float]:
        rows = q["G"] @ x
        violation = np.r_[q["A"] @ x - q["b"], rows - rows.clip(q["l"], q["h"])]
        cost = x @ (q["Q"] @ x / 2 + q["c"])
        outside = certify.size(x - x.clip(q["lb"], q["ub"]))
        if q["gamma"]:
            softness = q["gamma"] * np.r_[q["eq_compliance"], q["ineq_compliance"]]
            soft = softness > 0
            cost += np.sum(violation[soft] ** 2 / (2 * softness[soft]))
            violation = violation[~soft]
        return cost, max(outside, certify.size(violation))

    (cost, excess), (best, _) = cost_and_excess(x), cost_and_excess(certified)
    return excess <= 10 * peers.EPS and cost - best <= 10 * peers.EPS * max(1, abs(best))


def race(
    batch: Problem,
    conflict: bool = False,
    before: Problem | None = None,
    against: tuple[str, ...] = PEERS,
    **settings: Any,
) -> Race:
    """`before` is the previous control step, which the solvers may start from."""
    solver = pliant.Solver(eps_abs=peers.EPS, eps_rel=0.0, threads=1, **settings)
    start = None if before is None else solver.solve(**before)
    result = solver.solve(**batch, warm_start=start)
    count = batch_size(batch)
    sample = range(min(count, 8 if len(result.x[0]) > 64 else 48))

    def trial(entrant: Entrant) -> Timing:
        answers = [entrant(i) for i in sample]
        wrong = [not is_right(pick(batch, i), answers[i].x, result.x[i], conflict) for i in sample]
        return Timing(float(np.mean([answer.seconds for answer in answers])), float(np.mean(wrong)))

    chosen, wrong = {}, {}
    for name, choices in entrants(batch, conflict, before).items():
        if name in against:
            trials = {entrant: trial(entrant) for entrant in choices}
            chosen[name] = min(
                trials, key=lambda e: (not trials[e].is_reliable(), trials[e].seconds)
            )
            wrong[name] = trials[chosen[name]].wrong

    ours, theirs = [], []
    for _ in range(5):
        began = time.perf_counter()
        solver.solve(**batch, warm_start=start)
        ours.append((time.perf_counter() - began) / count)
        theirs.append([[entrant(i).seconds for i in sample] for entrant in chosen.values()])
    best = np.min(theirs, axis=0).mean(axis=1)
    expected = pliant.Status.RELAXED if conflict else pliant.Status.SOLVED
    return Race(
        min(ours),
        certify.worst_in_batch(batch, result, expected),
        {name: Timing(seconds, wrong[name]) for name, seconds in zip(chosen, best, strict=True)},
    )


def race_workload(name: str, count: int | None = None, **options: Any) -> Race:
    if name == "warm32":
        before = workloads.make("dense32", count)
        batch = workloads.nudge(np.random.default_rng(1), before, 1e-3)
        return race(batch, before=before, **options)
    return race(workloads.make(name, count), name.startswith("conflict"), **options)


def table_row(name: str, outcome: Race) -> str:
    others = [str(outcome.others.get(peer, "–")) for peer in PEERS]
    ours = f"{outcome.seconds * 1e6:,.1f}"
    return (
        f"| {' | '.join([name, ours, *others, f'{outcome.ratio():.2f}', f'{outcome.error:.0e}'])} |"
    )


def plot(races: dict[int, Race], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    sizes = list(races)
    axes.loglog(sizes, [1 / each.seconds for each in races.values()], "o-", lw=2.5, label="Pliant")
    for peer in PEERS:
        timings = [each.others[peer] for each in races.values()]
        rates = [1 / timing.seconds if timing.is_reliable() else np.nan for timing in timings]
        axes.loglog(sizes, rates, ".--", label=peer)
    axes.set_xticks(sizes, [str(n) for n in sizes])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("variables n, with n/4 equalities and 2n inequalities")
    axes.set_ylabel("problems per second, one core")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)


def main(arguments: list[str]) -> int:
    names = [*workloads.WORKLOADS, "warm32"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"of {', '.join(names)}; default all")
    parser.add_argument("--sizes", type=int, nargs="*", default=SIZES, help="for the plot")
    parser.add_argument("--count", type=int, help="problems in each batch")
    parser.add_argument("--output", type=Path, default=Path("build/race"))
    options = parser.parse_args(arguments)
    if unknown := set(options.workloads) - set(names):
        parser.error(f"there is no workload named {', '.join(unknown)}")

    lines, errors = [], []

    def show(line: str) -> None:
        lines.append(line)
        print(line, flush=True)

    def enter(name: str, outcome: Race) -> Race:
        show(table_row(name, outcome))
        errors.append(outcome.error)
        return outcome

    show(f"| µs per problem | Pliant | {' | '.join(PEERS)} | ratio to best | Pliant's error |")
    show("|---|" + "---:|" * (len(PEERS) + 3))
    for name in options.workloads or names:
        if name in workloads.RECORDED and not public.available():
            print(f"{name} is skipped: it needs PLIANT_DATA", file=sys.stderr)
        else:
            enter(f"`{name}`", race_workload(name, options.count))
    by_size = {}
    for n in options.sizes:
        count = options.count or min(4096, max(64, 2**20 // n**2))
        batch = workloads.random_qp(np.random.default_rng(0), count, n, n // 4, 2 * n)
        by_size[n] = enter(f"n = {n}", race(batch))

    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "race.md").write_text("\n".join(lines) + "\n")
    if by_size:
        plot(by_size, options.output / "throughput.svg")
    print(f"Written to {options.output}")
    return int(max(errors, default=0) > 2 * peers.EPS)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
