"""The core's derivatives on NumPy's arrays, reached through pliant.torch."""

import numpy as np
import torch

import pliant.torch
from differentiable import solve_with


def layer(problem, names, patterns=None, **settings):
    """The outputs as a function of some inputs, and the values of those."""
    tensors = {name: torch.tensor(value) for name, value in problem.items()}

    def function(*moved):
        inputs = tensors | dict(zip(names, moved, strict=True))
        return solve_with(pliant.torch.solve, inputs, patterns, **settings)[0]

    return function, tuple(tensors[name] for name in names)


def jvp(problem, direction, patterns=None, **settings):
    function, point = layer(problem, list(direction), patterns, **settings)
    along = tuple(torch.tensor(value) for value in direction.values())
    return [part.numpy() for part in torch.func.jvp(function, point, along)[1]]


def vjp(problem, cotangents, patterns=None, **settings):
    function, point = layer(problem, list(problem), patterns, **settings)
    gradients = torch.func.vjp(function, *point)[1](tuple(map(torch.tensor, cotangents)))
    return {name: part.numpy() for name, part in zip(problem, gradients, strict=True)}


def random_like(rng, arrays):
    return [rng.normal(size=np.shape(array)).astype(array.dtype) for array in arrays]


def check_transpose(
    rng, problem, direction, tangents, patterns=None, tolerance=1e-8, only=None, **settings
):
    """⟨cotangent, J · direction⟩ = ⟨Jᵀ · cotangent, direction⟩"""
    cotangents = random_like(rng, tangents)
    if only is not None:  # These outputs, where the others would outweigh them.
        cotangents = [part * (k in only) for k, part in enumerate(cotangents)]
    gradients = vjp(problem, cotangents, patterns, **settings)
    forward = [np.vdot(a, b) for a, b in zip(cotangents, tangents, strict=True)]
    backward = sum(np.vdot(gradients[name], d) for name, d in direction.items())
    assert abs(backward - sum(forward)) <= tolerance * (1 + max(map(abs, forward)))
