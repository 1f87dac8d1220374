"""Uses an installed Pliant, with nothing else but NumPy."""

import importlib
import sys
from importlib.metadata import metadata
from pathlib import Path

import numpy as np

import pliant

package = Path(pliant.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
assert (package / "_core.pyi").exists()

for shape in ((), (100,)):
    for dtype in (np.float32, np.float64):
        b = np.random.default_rng(0).normal(size=(*shape, 2)).astype(dtype)
        Q, A = np.ones((*shape, 1, 1), dtype), np.ones((2, 1), dtype)
        result = pliant.solve(Q, np.zeros(1, dtype), A, b)
        assert (result.status == pliant.Status.RELAXED).all(), result
        assert np.allclose(result.x[..., 0], b.mean(axis=-1), atol=1e-5)
print(result)

for extra in ("crocoddyl", "cvxpy", "jax", "qpsolvers", "torch", "warp"):
    try:
        said = importlib.import_module(f"pliant.{extra}")
    except ModuleNotFoundError as error:
        said = error
    assert f"pip install 'pliant[{extra}]'" in str(said), said
    assert extra in metadata("pliant").get_all("Provides-Extra")
assert pliant.__version__ == metadata("pliant")["Version"]

try:
    print(pliant.solve([[1]], [1], backend="cuda"))
except RuntimeError as error:
    print(error)
