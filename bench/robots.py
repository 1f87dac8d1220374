"""Races Pliant against DAQP, PIQP and MuJoCo on robots' problems, and certifies every answer.

It times a cold batch, a warm one a control tick later, one problem alone, float32 and two threads.
All but the MuJoCo workloads are read from PLIANT_DATA. docs/benchmarks.md gives the method.
"""

import argparse
import sys
from pathlib import Path

import robot_report
import robot_workloads
from robot_race import race
from robot_workloads import NAMES


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"of {', '.join(NAMES)}; default all")
    parser.add_argument("--worlds", type=positive, help="take only the first few of each workload")
    parser.add_argument("--repeats", type=positive, default=5, help="rounds; the best time counts")
    parser.add_argument("--output", type=Path, default=Path("build/race"))
    options = parser.parse_args(arguments)
    if unknown := set(options.workloads) - set(NAMES):
        parser.error(f"there is no workload named {', '.join(sorted(unknown))}")

    # All are made first, so that a missing file ends the run before anything is timed.
    made = {name: robot_workloads.make(name, options.worlds) for name in options.workloads or NAMES}
    outcomes = {}
    for name, workload in made.items():
        print(f"Racing {name}", file=sys.stderr, flush=True)
        outcomes[name] = race(workload, options.repeats)

    report = robot_report.markdown(outcomes)
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "robots.md").write_text(report)
    robot_report.plot(outcomes, options.output / "robots.svg")
    print(f"{report}\nWritten to {options.output}")
    return int(any(outcome.uncertified for outcome in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
