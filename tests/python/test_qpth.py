"""QPFunction, on problems whose answers and gradients are known."""

import pytest
import torch
from torch.testing import assert_close

from pliant.torch import QPFunction

NONE = torch.Tensor()


def test_the_order_of_the_arguments_and_the_batch_axis():
    G, h = torch.tensor([[1.0, 1]]), torch.ones(1)
    A, b = torch.tensor([[1.0, -1]]), torch.tensor([2.0])
    layer = QPFunction(verbose=False, eps=1e-8, maxIter=5)
    assert_close(layer(torch.eye(2), -torch.ones(2), G, h, A, b), torch.tensor([[1.5, -0.5]]))
    assert_close(layer(torch.eye(2), -torch.ones(2), G, h, NONE, NONE), torch.full((1, 2), 0.5))


def test_a_shared_input_gets_the_mean():
    p = torch.tensor([[-3.0], [-2], [0], [0]], requires_grad=True)
    h = torch.tensor([1.0, torch.inf], requires_grad=True)
    x = QPFunction()(torch.eye(1), p, torch.ones(2, 1), h, NONE, NONE)
    x.sum().backward()
    assert_close(x, torch.tensor([[1.0], [1], [0], [0]]))
    assert_close(p.grad, torch.tensor([[0.0], [0], [-1], [-1]]))
    assert_close(h.grad, torch.tensor([2 / 4, 0]))


def test_the_keywords_of_solve():
    p = torch.tensor([2.0], requires_grad=True)
    x = QPFunction(smoothing=0.1)(torch.zeros(1, 1), p, -torch.eye(1), torch.zeros(1), NONE, NONE)
    assert_close(torch.autograd.grad(x.sum(), p)[0], torch.tensor([-0.1 / 4]))


def test_misuse_is_named():
    rest = torch.ones(1), torch.eye(1), torch.ones(1), NONE, NONE
    with pytest.raises(RuntimeError, match="Q is not SPD"):
        QPFunction(verbose=-1)(-torch.eye(1), *rest)
    with pytest.warns(RuntimeWarning, match="1 NONCONVEX"):
        QPFunction(check_Q_spd=False)(-torch.eye(1), *rest)
    with pytest.raises(RuntimeError, match="Q has 4 axes"):
        QPFunction()(torch.ones(1, 1, 1, 1), *rest)
