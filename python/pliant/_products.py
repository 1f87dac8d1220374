"""Products of a layer's matrices, dense or sparse, with one vector a problem.

They avoid matmul, which autocast and TF32 would round. A matrix that is None is zero.
"""

from typing import Any

from pliant._layers import Framework


def times(framework: Framework, name: str, matrix: Any, vector: Any) -> Any:
    if matrix is None:
        return 0.0
    if (pattern := framework.pattern(name)) is None:
        return (matrix * vector[:, None, :]).sum(-1)
    return framework.add_at(matrix * vector[:, pattern.columns], pattern.rows, pattern.height)


def transposed_times(framework: Framework, name: str, matrix: Any, vector: Any, n: int) -> Any:
    if matrix is None:
        return 0.0
    if (pattern := framework.pattern(name)) is None:
        return (matrix * vector[:, :, None]).sum(-2)
    return framework.add_at(matrix * vector[:, pattern.rows], pattern.columns, n)


def objective_times(framework: Framework, Q: Any, vector: Any) -> Any:
    """Q means (Q + Qᵀ)/2."""
    n = vector.shape[-1]
    return (times(framework, "Q", Q, vector) + transposed_times(framework, "Q", Q, vector, n)) / 2
