"""The objects that each release pickles, and their contents as plain data."""

import dataclasses

import numpy as np
import scipy.sparse as sp

import pliant
from pliant import sqp


def batch(dtype):
    """2 × 2 problems with every block: two are solved, one is relaxed and one is invalid."""
    h = [[[1, 1], [0.25, 3]], [[-1, -0.5], [1, np.nan]]]
    data = dict(Q=np.diag([1, 2, 3]), c=[-4, 1, -2], A=[[1, 1, 1]], b=[1], h=h, ub=[5, 5, 0.5])
    data["G"] = [[1, 0, 0], [-1, 0, 0]]
    return {name: np.array(value, dtype) for name, value in data.items()}


def single(dtype):
    return batch(dtype) | {"h": np.array([1, 1], dtype)}


class Integrator(sqp.Stage):
    """x⁺ = x + u, at a cost of ½ x² + ½ u²."""

    nx, u_lb = 1, -0.5

    def __init__(self, nu):
        self.nu = nu

    def evaluate(self, x, u):
        return sqp.Values(cost=(x @ x + u @ u) / 2, next=x + u if self.nu else None)

    def differentiate(self, x, u):
        one = np.eye(1)
        controls = dict(lu=u, luu=one, fx=one, fu=one) if self.nu else {}
        return sqp.Derivatives(lx=x, lxx=one, **controls)


def trajectory():
    return sqp.Problem([2.0], [Integrator(1), Integrator(1), Integrator(0)])


def make_samples():
    results = {
        f"result_{make.__name__}_{dtype}": pliant.solve(**make(dtype))
        for make in (batch, single)
        for dtype in ("float32", "float64")
    }
    pattern = sp.csr_matrix([[1.0, 0, 1], [0, 1, 0], [1, 0, 1]])
    motion = sqp.Solver().solve(trajectory())
    return results | {
        "solver": pliant.Solver(
            eps_abs=1e-7,
            eps_rel=1e-6,
            max_iterations=77,
            threads=3,
            backend="cpu",
            instruction_set="baseline",
            cuda_path="fused",
            verbose=True,
        ),
        "sparse_batch": pliant.SparseBatch(
            pattern, np.array([[2.0, 1, 4, 1, 3], [5, -2, 1, -2, 8]])
        ),
        "sqp_result": motion,
        "sqp_guess": motion.warm_start(1),
        "sqp_solver": sqp.Solver(threads=1, max_iterations=33, initial_gamma=0.5),
    }


def contents_of(thing):
    """Every public field, in types that JSON keeps exactly."""
    if isinstance(thing, np.ndarray | np.generic):
        entries = [repr(each) for each in thing.ravel().tolist()]
        return f"{thing.dtype}{list(thing.shape)}: {' '.join(entries)}"
    if sp.issparse(thing):
        names = ("format", "shape", "indptr", "indices", "data")
    elif isinstance(thing, pliant.Solver | sqp.Solver):
        names = ("settings",)
    elif dataclasses.is_dataclass(thing):
        names = [each.name for each in dataclasses.fields(thing) if not each.name.startswith("_")]
    elif hasattr(thing, "_fields"):
        names = thing._fields
    elif isinstance(thing, list | tuple):
        return [contents_of(each) for each in thing]
    else:
        return repr(thing)
    return {"class": type(thing).__name__} | {
        name: contents_of(getattr(thing, name)) for name in names
    }
