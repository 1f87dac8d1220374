"""Time and memory."""

import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(call: Callable[[], T]) -> tuple[float, T]:
    began = time.perf_counter()
    returned = call()
    return time.perf_counter() - began, returned


def best_seconds(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each call. They take turns, so that all meet the same noise."""
    rounds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def memory(field: str = "VmRSS") -> int:
    """A figure of this process from /proc, in bytes."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024


def peak_bytes(call: Callable[[], T]) -> tuple[int, T]:
    """How far the call raises the resident memory at its peak, and what it returns."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = memory()
    returned = call()
    return memory("VmHWM") - before, returned


def in_new_process(function: Callable[..., T], *arguments: Any) -> T:
    """Runs where no freed memory is lying about, which would hide an allocation."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
