"""The solvers of the GPU report. Each runs in a new process, and imports only what it needs."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from measure import best_seconds
from problems import Array, Problem

Solve = Callable[[], Callable[[], Array]]  # Solves and waits. What it returns fetches x.


def batches(names: list[str], count: int | None) -> Iterator[tuple[tuple[str, str], Problem]]:
    import workloads

    for name in names:
        for dtype in ("float32", "float64"):
            batch = workloads.make(name, count)
            yield (
                (name, dtype),
                {
                    key: value.astype(dtype) if hasattr(value, "astype") else value
                    for key, value in batch.items()
                },
            )


def distances(x: Array, expected: Array) -> Array:
    return abs(x - expected).max(axis=-1) / np.maximum(1, abs(expected).max(axis=-1))


def use_emulator() -> None:
    (path,) = Path(os.environ["PLIANT_BUILD"], "tests/cuda/emulated").glob("_core.*")
    spec = importlib.util.spec_from_file_location("pliant._core", path)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])


def compare(names: list[str], count: int | None, has_gpu: bool) -> dict[Any, tuple[int, float]]:
    """For each batch, how many statuses differ between the GPU and the CPU, and by how much x."""
    if not has_gpu:
        use_emulator()
    import pliant

    found = {}
    for key, batch in batches(names, count):
        cpu, gpu = (pliant.solve(**batch, backend=backend) for backend in ("cpu", "cuda"))
        found[key] = int((cpu.status != gpu.status).sum()), float(distances(gpu.x, cpu.x).max())
    return found


def without_bounds(batch: Problem) -> list[Array]:
    """Q, c, A, b, G and h, with the bounds as rows, for solvers that take no others."""
    Q, c, G, h = (batch[key] for key in "QcGh")
    count, n = c.shape
    if "lb" in batch:
        rows = np.vstack([np.eye(n), -np.eye(n)]).astype(c.dtype)
        G = np.concatenate([G, np.tile(rows, (count, 1, 1))], axis=1)
        h = np.concatenate([h, np.tile(np.r_[batch["ub"], -batch["lb"]], (count, 1))], axis=1)
    A = batch.get("A", np.zeros((count, 0, n), c.dtype))
    return [Q, c, A, batch.get("b", np.zeros((count, 0), c.dtype)), G, h]


def waiting(solve: Callable[[], Any], device: str) -> Solve:
    import torch

    def solve_and_wait() -> Callable[[], Array]:
        x = solve()
        if device == "cuda":
            torch.cuda.synchronize()
        return lambda: x.cpu().numpy()

    return solve_and_wait


def pliant_cpu(batch: Problem, _device: str) -> tuple[str, Solve]:
    import pliant

    solver = pliant.Solver()
    return f"{len(os.sched_getaffinity(0))} cores", lambda: solver.solve(**batch).x.copy


def pliant_gpu(batch: Problem, device: str, path: str = "auto") -> tuple[str, Solve]:
    if device != "cuda":
        raise RuntimeError("it needs a GPU")
    import torch

    import pliant.torch

    tensors = {key: torch.as_tensor(value, device=device) for key, value in batch.items()}
    return device, waiting(lambda: pliant.torch.solve(**tensors, cuda_path=path).x, device)


def qpth(batch: Problem, device: str) -> tuple[str, Solve]:
    import torch
    from qpth.qp import QPFunction

    Q, c, A, b, G, h = (torch.as_tensor(each, device=device) for each in without_bounds(batch))
    if b.numel() == 0:
        A = b = Q.new_empty(0)
    return device, waiting(
        lambda: QPFunction(verbose=-1, check_Q_spd=False)(Q, c, G, h, A, b), device
    )


def qpax(batch: Problem, _device: str) -> tuple[str, Solve]:
    import jax
    from qpax import solve_qp

    jax.config.update("jax_enable_x64", batch["c"].dtype == np.float64)
    arrays = [jax.numpy.asarray(each) for each in without_bounds(batch)]
    solve = jax.jit(jax.vmap(lambda *data: solve_qp(*data)[0]))
    return jax.default_backend(), lambda: jax.block_until_ready(solve(*arrays)).__array__


def cupiqp(batch: Problem, device: str) -> tuple[str, Solve]:
    """Each call loads the values and solves; the set-up is not timed."""
    if device != "cuda":
        raise RuntimeError("it needs a GPU")
    import warp
    from cupiqp import DenseSolver

    dtype = getattr(warp, batch["c"].dtype.name)
    names = {"Q": "P", "h": "h_u", "lb": "x_l", "ub": "x_u"}
    arrays = {
        names.get(key, key): warp.array(value, dtype=dtype, device=device)
        for key, value in batch.items()
    }
    solver = DenseSolver(dtype=dtype)
    solver.setup(**arrays)

    def solve() -> Callable[[], Array]:
        solver.update(**arrays)
        solver.solve()
        warp.synchronize()
        return solver.result.x.numpy

    return device, solve


CONTENDERS: dict[str, Callable[[Problem, str], tuple[str, Solve]]] = {
    "Pliant": pliant_gpu,
    "Pliant, generic kernel": lambda batch, device: pliant_gpu(batch, device, "generic"),
    "Pliant, CPU": pliant_cpu,
    "qpth": qpth,
    "qpax": qpax,
    "cuPIQP": cupiqp,
}


def run(
    contender: str, names: list[str], count: int, has_gpu: bool
) -> dict[Any, tuple[str, float, Array]]:
    """For each batch: where it ran, its time, and how far each x is from the CPU's in float64."""
    import pliant

    found = {}
    for key, batch in batches(names, count):
        where, solve = CONTENDERS[contender](batch, "cuda" if has_gpu else "cpu")
        expected = pliant.solve(**{name: value.astype(float) for name, value in batch.items()})
        errors = distances(solve()(), expected.x)
        found[key] = where, best_seconds(solve)[0], errors
    return found
