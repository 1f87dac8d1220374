"""Stages whose nodes are evaluated many at a time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pliant.sqp._problem import Problem, Stage

Table = NDArray[np.float64]
Indices = NDArray[np.int64]


class Evaluator(Protocol):
    """A model with the parameters of one solve. Tables have a row for each node."""

    nx: int
    nu: int
    nh: int
    ng: int
    next_size: int
    cost_size: int
    """The solver refuses any but 1, naming the problem."""

    def values(self, problems: Indices, points: Table) -> Table:
        """From (x, u): the cost, f, h and g."""

    def derivatives(self, problems: Indices, points: Table) -> Table:
        """From (x, u): the Jacobian of those, then the cost's Hessian, row after row."""

    def hessians(self, problems: Indices, points: Table) -> Table:
        """From (x, u) and the multipliers of f, h and g: the Lagrangian's Hessian."""


class BatchModel(Protocol):
    def bind(self, parameters: dict[int, Any], nodes: int, stage: int) -> dict[int, Evaluator]:
        """An evaluator for each of these problems. They share one wherever they can."""


class BatchStage(Stage):
    """Takes its functions, nh and ng from a model, which other stages may share."""

    _batch_model: BatchModel


def evaluators_of(problems: Sequence[Problem]) -> list[list[Evaluator | None]]:
    """By problem, then stage. None stands for a stage that is called node by node."""
    models = [[getattr(stage, "_batch_model", None) for stage in p.stages] for p in problems]
    uses: dict[Any, dict[int, int]] = defaultdict(dict)
    for index, own in enumerate(models):
        for model in dict.fromkeys(filter(None, own)):
            uses[model][index] = own.count(model)
    bound = {
        model: model.bind(
            {index: problems[index].parameters for index in counts},
            nodes=sum(counts.values()),
            stage=models[next(iter(counts))].index(model),
        )
        for model, counts in uses.items()
    }
    return [[model and bound[model][index] for model in own] for index, own in enumerate(models)]
