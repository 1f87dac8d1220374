"""Solves thousands of convex QPs in one call, also when their constraints conflict.

Start with `pliant.solve`. The modules `torch`, `jax`, `warp`, `contact`, `sqp`, `crocoddyl`,
`qpsolvers` and `cvxpy` are imported on first use.
"""

import importlib
from types import ModuleType

from pliant._core import VERSION as __version__
from pliant._device_array import DeviceArray
from pliant._result import Result, Status
from pliant._settings import Settings
from pliant._solver import Solver, solve
from pliant._sparse import SparseBatch

__all__ = [
    "DeviceArray",
    "Result",
    "Settings",
    "Solver",
    "SparseBatch",
    "Status",
    "__version__",
    "solve",
]

# Pickles name a class by its module, and must outlive any change to the private ones.
for _public in (DeviceArray, Result, Settings, Solver, SparseBatch, Status):
    _public.__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    if name in ("contact", "crocoddyl", "cvxpy", "jax", "qpsolvers", "sqp", "torch", "warp"):
        return importlib.import_module(f"pliant.{name}")
    raise AttributeError(f"module 'pliant' has no attribute {name!r}")
