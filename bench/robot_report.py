"""The tables and the plot of the robots' race."""

from pathlib import Path
from statistics import geometric_mean

import numpy as np

from problems import Array
from robot_peers import Peer
from robot_race import Outcome

Outcomes = dict[str, Outcome]

# These stand out from both white and near-black, as the plot has no background of its own.
INK, COLD, WARM = "#777e87", "#3b8bd9", "#dd7a2b"


def _microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:,.1f}"


def _table(title: str, rows: dict[str, list[tuple[str, str]]]) -> str:
    """Each row is a list of (heading, cell)."""
    headings = [heading for heading, _ in next(iter(rows.values()))]
    lines = [[title, *headings], ["---", *["---:"] * len(headings)]]
    lines += [[f"`{name}`", *(cell for _, cell in row)] for name, row in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _batch_cells(outcome: Outcome) -> list[tuple[str, str]]:
    cells = []
    for warm, heading, ours in ((False, "Cold", outcome.cold), (True, "Warm", outcome.warm)):
        peer = outcome.best_peer(warm)
        cells += [
            (heading, _microseconds(ours)),
            ("Best peer", f"{peer} {outcome.others[peer]}"),
            ("Ratio", f"{outcome.ratio(warm):.2f}"),
        ]
    return [
        *cells,
        ("float32 over float64", f"{outcome.cold / outcome.float32:.2f}"),
        ("Two threads over one", f"{outcome.cold / outcome.two_threads:.2f}"),
    ]


def _spread(seconds: Array) -> list[tuple[str, str]]:
    figures = {"Mean": seconds.mean(), "99th": np.percentile(seconds, 99), "Worst": seconds.max()}
    return [(heading, _microseconds(value)) for heading, value in figures.items()]


def _alone_cells(outcome: Outcome) -> list[tuple[str, str]]:
    peer = outcome.best_peer(warm=False)
    ours, theirs = _spread(outcome.alone), _spread(outcome.others[peer].each)
    return [("Worlds", str(len(outcome.alone))), *ours, ("Best peer", str(peer)), *theirs]


def _peer_cells(outcome: Outcome, peers: list[Peer]) -> list[tuple[str, str]]:
    return [(str(peer), str(outcome.others.get(peer, "–"))) for peer in peers]


def _summary(outcomes: Outcomes) -> str:
    cold_mean, warm_mean = (
        geometric_mean(outcome.ratio(warm) for outcome in outcomes.values())
        for warm in (False, True)
    )
    failures = [
        f"`{name}` {way}: {count} of {len(outcome.alone)} worlds"
        for name, outcome in outcomes.items()
        for way, count in outcome.uncertified.items()
    ]
    verdict = f"NOT CERTIFIED: {'; '.join(failures)}." if failures else "Every answer is certified."
    return f"Geometric mean of the ratios: {cold_mean:.2f} cold, {warm_mean:.2f} warm. {verdict}"


def markdown(outcomes: Outcomes) -> str:
    peers = sorted({peer for outcome in outcomes.values() for peer in outcome.others})
    parts = [
        _table("A batch, µs per problem", {k: _batch_cells(v) for k, v in outcomes.items()}),
        _summary(outcomes),
        _table("One problem, µs", {k: _alone_cells(v) for k, v in outcomes.items()}),
        _table("Every peer, µs", {k: _peer_cells(v, peers) for k, v in outcomes.items()}),
    ]
    return "\n\n".join(parts) + "\n"


def plot(outcomes: Outcomes, path: Path) -> None:
    """Bars start at 1 on a logarithmic axis, so that a loss shows as plainly as a win."""
    import matplotlib
    from matplotlib.figure import Figure

    inked = "text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"
    with matplotlib.rc_context(dict.fromkeys(inked, INK)):
        figure = Figure(figsize=(7.2, 1.1 + 0.38 * len(outcomes)), layout="constrained")
        axes = figure.subplots()
        places, octaves = np.arange(len(outcomes)), [0.0]
        for warm, colour, offset in ((False, COLD, -0.2), (True, WARM, 0.2)):
            ratios = [outcome.ratio(warm) for outcome in outcomes.values()]
            peers = [outcome.best_peer(warm).name for outcome in outcomes.values()]
            label = "warm start" if warm else "cold start"
            bars = axes.barh(places + offset, np.log2(ratios), 0.38, color=colour, label=label)
            notes = [f"{ratio:.2f}× {peer}" for ratio, peer in zip(ratios, peers, strict=True)]
            axes.bar_label(bars, notes, padding=3, fontsize=8)
            octaves += list(np.log2(ratios))
        room = 0.3 * max(np.ptp(octaves), 2)  # For the notes.
        left, right = min(octaves) - room, max(octaves) + room
        ticks = np.arange(np.ceil(left), right)
        axes.set_xticks(ticks, [f"{2**k:g}" if k >= 0 else f"1/{2**-k:g}" for k in ticks])
        axes.set_yticks(places, list(outcomes))
        axes.set(xlim=(left, right), ylim=(len(outcomes) - 0.4, -0.6))
        axes.set_xlabel("times as fast as the best peer, on one core (left of 1 is slower)")
        axes.axvline(0, color=INK, linewidth=1.5)
        axes.tick_params(axis="y", length=0)
        axes.spines[["left", "right", "top"]].set_visible(False)
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        figure.savefig(path, transparent=True)
