"""The report of scripts/gpu-report: the suites, the GPU's answers beside the CPU's, and a race."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import gpu_contenders
from measure import in_new_process

ROOT = Path(__file__).resolve().parent.parent
AGREED = ("arm", "contact", "dense12", "conflict12", "dense32", "lp16", "chain20")
RACED = ("arm", "contact", "dense12", "dense32")
CLOSE = {"float32": 1e-3, "float64": 1e-7}  # Of x, relative to its size.


def output_of(*command: object) -> tuple[bool, str]:
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=ROOT)
    except OSError as error:
        return False, str(error)
    return done.returncode == 0, (done.stdout + done.stderr).strip()


def table(head: str, rows: list[str]) -> list[str]:
    return [f"| {head} |", "|---" * (head.count("|") + 1) + "|", *(f"| {row} |" for row in rows)]


def machine(gpus: str | None) -> list[str]:
    nvcc = output_of("nvcc", "--version")[1].splitlines()[-1]
    commit = output_of("git", "describe", "--always", "--dirty")[1]
    device = gpus or "**none. The CUDA backend ran on the emulator, and nothing on a GPU.**"
    return [f"- Pliant: {commit}", f"- nvcc: {nvcc}", f"- GPU: {device}"]


def suites(program: Path) -> tuple[bool, list[str]]:
    lines, passed = [], True
    for command in ([program], [sys.executable, "-m", "pytest", "--quiet", "tests/cuda/python"]):
        succeeded, said = output_of(*command)
        passed &= succeeded
        lines += ["```", *said.splitlines()[-4 if succeeded else -60 :], "```"]
    return passed, lines


def isolated(function: Any, *arguments: Any) -> Any:
    """What it returns, or why not. A process of its own has the whole GPU, and may crash."""
    try:
        return in_new_process(function, *arguments)
    except Exception as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:100]}".replace("|", "/")


def agreement(names: list[str], count: int | None, has_gpu: bool) -> tuple[bool, list[str]]:
    found = isolated(gpu_contenders.compare, names, count, has_gpu)
    if isinstance(found, str):
        return False, [found]
    rows, passed = [], True
    for (name, dtype), (differing, distance) in found.items():
        agrees = differing == 0 and distance <= CLOSE[dtype]
        passed &= agrees
        rows.append(
            f"`{name}` | {dtype} | {differing} | {distance:.0e} | {'yes' if agrees else '**no**'}"
        )
    return passed, table("workload | data | statuses that differ | x differs by | agrees", rows)


def race(names: list[str], count: int, has_gpu: bool) -> list[str]:
    rows = []
    for contender in gpu_contenders.CONTENDERS:
        found = isolated(gpu_contenders.run, contender, names, count, has_gpu)
        if isinstance(found, str):
            rows.append(f"all | | {contender} | | not run: {found} |")
            continue
        for (name, dtype), (where, seconds, errors) in found.items():
            right = np.mean(errors <= 1e-2)
            rows.append(
                f"`{name}` | {dtype} | {contender} | {where} | {count / seconds:,.0f} | {right:.1%}"
            )
    return [
        f"Batches of {count:,}, already on the device, at each solver's default tolerances.",
        "A time is the best of five after a first call, which may compile.",
        "An answer is close if its x is within 1% of the CPU's in float64.",
        "",
        *table("workload | data | solver | on | problems a second | close", sorted(rows)),
    ]


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*")
    parser.add_argument("--count", type=int, help="problems in a raced batch")
    parser.add_argument("--suite", type=Path, help="the C++ suite's program; without it, none runs")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "gpu-report.md")
    options = parser.parse_args(arguments)

    has_gpu, gpus = output_of(
        "nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"
    )
    tested, of_suites = suites(options.suite.resolve()) if options.suite else (True, ["Not run."])
    agrees, of_agreement = agreement(options.workloads or AGREED, None if has_gpu else 2, has_gpu)
    raced = [name for name in options.workloads or RACED if name in RACED]
    sections = {
        "Machine": machine(gpus.replace("\n", "; ") if has_gpu else None),
        "Suites": of_suites,
        "The GPU's answers beside the CPU's": of_agreement,
        "Race": race(raced, options.count or (16384 if has_gpu else 64), has_gpu),
    }
    verdict = "Every check passed." if tested and agrees else "**A check failed.**"
    parts = [f"## {title}\n\n" + "\n".join(lines) for title, lines in sections.items()]
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(
        "\n\n".join(["# Pliant on this machine's GPU", verdict, *parts]) + "\n"
    )
    print(f"{verdict} The report is in {options.output}")
    return 0 if tested and agrees else 1


if __name__ == "__main__":
    sys.exit(main())
