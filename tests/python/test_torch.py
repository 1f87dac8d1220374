import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

import differentiable as cases
import pliant
from differentiable import SMOOTH, solve_with
from pliant import Status, _core, _torch_eager
from pliant.torch import solve


def tensors(problem, **options):
    return {name: torch.tensor(value, **options) for name, value in problem.items()}


@pytest.fixture
def problem():
    return tensors(cases.huber(np.random.default_rng(0), count=4), requires_grad=True)


@pytest.fixture
def calls(monkeypatch):
    """The operation and the arrays' shapes of each call into C++."""
    seen, make = [], _core.Layer

    def spy(operation, layouts, *rest):
        seen.append((operation, {name: shape for name, shape, _ in layouts}))
        return make(operation, layouts, *rest)

    monkeypatch.setattr(_core, "Layer", spy)
    return seen


def loss(problem):
    result = solve(**problem)
    return result.x.sin().sum() + result.z.square().sum() + result.objective.sum()


def gradients(value, problem, **options):
    return torch.autograd.grad(value, list(problem.values()), **options)


@pytest.mark.parametrize("kind", [*SMOOTH, "sparse"])
def test_gradcheck(kind):
    rng = np.random.default_rng(1)
    problem, patterns = SMOOTH.get(kind, cases.huber)(rng, count=2, n=4, p=3), None
    if kind == "sparse":
        patterns, problem = cases.sparsified(rng, problem, band=1)

    def function(*inputs):
        return solve_with(solve, dict(zip(problem, inputs, strict=True)), patterns)[0]

    inputs = tuple(tensors(problem, requires_grad=True).values())
    assert torch.autograd.gradcheck(function, inputs, check_forward_ad=True)


def test_the_result_is_that_of_numpy():
    problem = cases.conflicting(np.random.default_rng(2), count=3)
    problem["c"] = problem["c"] + np.arange(2)[:, None, None]
    expected, result = pliant.solve(**problem), solve(**tensors(problem))
    for name, value in vars(expected).items():
        if not name.startswith("_"):
            assert_close(getattr(result, name), torch.tensor(value), rtol=0, atol=0)
    assert repr(result) == repr(expected)
    assert solve(**tensors(problem), warm_start=result).iterations.sum() < result.iterations.sum()


def test_inputs_of_other_kinds():
    c = torch.tensor([-2.0, 0.5], requires_grad=True)
    result = solve(sp.eye(2, format="csc", dtype=np.float32), c, G=[1, 0], h=1, lb=np.float32(-1))
    assert result.x.dtype == torch.float32
    assert_close(result.x, torch.tensor([1, -0.5]))
    assert_close(torch.autograd.grad(result.x.sum(), c)[0], torch.tensor([0.0, -1]))
    assert_close(solve(torch.eye(2), None, lb=1).x, torch.ones(2))


@pytest.mark.filterwarnings("ignore:Sparse")
def test_a_csr_tensor():
    dense = torch.tensor([[2.0, 0], [0, 4]], requires_grad=True)
    solve(dense.to_sparse_csr(), torch.ones(2)).x.sum().backward()
    assert_close(dense.grad, torch.tensor([[1 / 4, 0], [0, 1 / 16]]))


def test_an_empty_batch_gives_a_shared_input_zero():
    Q = torch.eye(2, requires_grad=True)
    solve(Q, torch.zeros(0, 2)).x.sum().backward()
    assert_close(Q.grad, torch.zeros(2, 2))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (dict(c=torch.ones(3)), ValueError, "c has shape"),
        (dict(G=torch.ones(1, 3), h=1), ValueError, "G "),
        (dict(G=sp.eye(3, format="csr"), h=1), ValueError, "G has 3 columns"),
        (dict(c=torch.ones(2, dtype=torch.complex64)), TypeError, "c has dtype"),
        (dict(c=torch.ones(2, device="meta")), ValueError, "c is on meta"),
        (dict(tolerance=1), TypeError, "tolerance is not a setting"),
    ],
)
def test_misuse_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        solve(**dict(Q=torch.eye(2), c=torch.ones(2)) | changes)


def test_a_triangular_objective_warns():
    with pytest.warns(UserWarning, match="Q is triangular"):
        solve(torch.ones(2, 2).triu(), torch.ones(2))


def test_only_the_gradients_asked_for_are_computed(calls):
    Q = torch.eye(3, requires_grad=True)
    torch.func.vmap(lambda c: solve(Q, c, lb=torch.zeros(3)).x)(torch.ones(50, 3)).sum().backward()
    (_, forward), (_, backward) = calls
    assert forward["problem.c"] == (50, 3)
    assert {k: v for k, v in backward.items() if "gradient" in k} == {"gradient.Q": (1, 3, 3)}


def test_two_forward_calls_and_a_retained_graph(problem):
    other = problem | dict(c=(-problem["c"]).detach().requires_grad_())
    expected = [gradients(loss(each), each) for each in (problem, other)]
    first, second = loss(problem), loss(other)
    assert_close(gradients(first, problem, retain_graph=True), expected[0])
    assert_close(gradients(second, other), expected[1])
    assert_close(gradients(first, problem), expected[0])


def test_results_are_fresh(problem):
    first = solve(**problem)
    kept = first.x.clone()
    solve(**problem | dict(c=-problem["c"]), warm_start=first)
    assert torch.equal(first.x, kept)


def test_vmap_of_grad_and_jacobians(problem):
    problem = {name: value.detach() for name, value in problem.items()}
    Q, c = problem.pop("Q")[0], problem.pop("c")
    costs = torch.stack([c, 2 * c, -c], dim=1)
    gradient = torch.func.grad(lambda Q, c: loss(problem | dict(Q=Q, c=c)), (0, 1))
    each = [gradient(Q, cost) for cost in costs.unbind(1)]
    expected = tuple(torch.stack(part) for part in zip(*each, strict=True))
    assert_close(torch.func.vmap(gradient, (None, 1))(Q, costs), expected)

    def x(Q):
        return solve(Q, c, **problem).x

    assert_close(torch.func.jacfwd(x)(Q), torch.func.jacrev(x)(Q))


def test_vmap_returns_a_result(problem):
    assert_close(torch.func.vmap(lambda each: solve(**each))(problem).z, solve(**problem).z)


def test_compile(problem):
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for count in (4, 3):  # The second size makes the graph dynamic.
        part = {name: value[:count].detach().requires_grad_() for name, value in problem.items()}
        assert_close(gradients(compiled(part), part), gradients(loss(part), part))


def test_compile_with_sparse_matrices_and_settings():
    pattern = sp.csr_matrix(np.array([[1.0, 1, 0], [0, 0, 1]]))

    def function(values, c):
        G = pliant.SparseBatch(pattern, values)
        first = solve(torch.eye(3), c, G=G, h=[0.0, 0.0], gamma=0.5, eps_abs=1e-6, threads=1)
        return solve(torch.eye(3), 2 * c, G=G, h=0, warm_start=first).x.square().sum()

    inputs = tensors(dict(values=[1.0, 2, 3], c=[-1.0, -2, -3]), requires_grad=True)
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    assert_close(gradients(compiled(**inputs), inputs), gradients(function(**inputs), inputs))


def test_compile_of_transforms():
    gradient = torch.func.vmap(torch.func.grad(lambda c: solve(torch.eye(2), c, lb=0).x.sum()))
    compiled = torch.compile(gradient, fullgraph=True, backend="aot_eager")
    assert_close(compiled(torch.tensor([[1.0, -1], [-1, 1]])), torch.tensor([[0.0, -1], [-1, 0]]))


class Projection(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.h = torch.nn.Parameter(torch.tensor([1.0]))
        self.solve = solve

    def forward(self, point):
        return self.solve(torch.eye(2), -point, G=torch.ones(1, 2), h=self.h).x


@pytest.mark.parametrize(
    "convert",
    [
        copy.deepcopy,
        lambda module: pickle.loads(pickle.dumps(module)),
        lambda module: torch.compile(module, fullgraph=True),
        lambda module: torch.export.export(module, (torch.zeros(2),)).module(),
    ],
    ids=["deepcopy", "pickle", "inductor", "export"],
)
def test_a_module_can_be_converted(convert):
    original = Projection()
    original(torch.ones(2))
    module = convert(original)
    x = module(torch.tensor([3.0, 2]))
    assert_close(x, torch.tensor([1.0, 0]))
    assert_close(torch.autograd.grad(x[0], list(module.parameters()))[0], torch.tensor([0.5]))


def test_export_with_a_dynamic_batch():
    batch = ({0: torch.export.Dim("batch")},)
    module = torch.export.export(Projection(), (torch.zeros(5, 2),), dynamic_shapes=batch).module()
    for count in (2, 7):
        assert_close(module(torch.tensor([[3.0, 2]] * count)), torch.tensor([[1.0, 0]] * count))


def test_changing_numbers_compile_nothing_more():
    graphs, c = [], torch.tensor([-2.0], dtype=torch.float64, requires_grad=True)

    def backend(*graph):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(*graph)

    def function(c, gamma, smoothing):
        return solve(
            c.new_ones(1, 1), c, G=c.new_ones(1, 1), h=1, gamma=gamma, smoothing=smoothing
        ).x

    compiled = torch.compile(function, fullgraph=True, backend=backend)
    for step, gamma in enumerate((0.5, 0.3, 0.2, 0.1, 0.07)):
        x = compiled(c, gamma, gamma / 3)
        assert x.item() == pytest.approx((1 + 2 * gamma) / (1 + gamma), rel=1e-12)
        assert_close(*(torch.autograd.grad(y, c) for y in (x, function(c, gamma, gamma / 3))))
        graphs = graphs if step > 2 else []
    assert graphs == []


@pytest.mark.parametrize("strategy", ["reverse-mode", "forward-mode"])
def test_batched_gradients(problem, strategy):
    def x(c):
        return solve(**problem | dict(c=c)).x

    found = torch.autograd.functional.jacobian(x, problem["c"], vectorize=True, strategy=strategy)
    assert_close(found, torch.autograd.functional.jacobian(x, problem["c"]))


def test_the_short_way_gives_what_the_operator_does(problem, monkeypatch):
    """With strides, a number, a column, and saved tensors that come back as copies."""
    problem["G"] = problem["G"].detach().mT.contiguous().mT.requires_grad_()
    problem["c"] = problem["c"].detach()[..., None].requires_grad_()
    del problem["lb"], problem["gamma"]

    def both():
        value = loss(problem | dict(lb=-3, gamma=0.1, smoothing=0.01))
        return value, gradients(value, problem)

    short = both()
    with torch.autograd.graph.saved_tensors_hooks(torch.Tensor.contiguous, lambda saved: saved):
        copied = both()
    monkeypatch.setattr(_torch_eager, "is_eager", lambda: False)
    assert_close(short, both(), rtol=0, atol=0)
    assert_close(copied, both(), rtol=0, atol=0)


def test_an_input_that_changed_before_backward_is_refused():
    h, c = torch.ones(1), torch.ones(1, requires_grad=True)
    x = solve(torch.eye(1), c, G=torch.eye(1), h=h).x
    h += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        x.backward()


@pytest.mark.parametrize(
    ("n", "keywords", "may_be_captured"),
    [
        (8, dict(on_failure="ignore"), True),
        (8, dict(), False),
        (8, dict(on_failure="ignore", cuda_path="library"), False),
        (300, dict(on_failure="ignore"), False),
        (300, dict(on_failure="ignore", cuda_path="fused"), True),
    ],
)
def test_only_a_solve_that_never_waits_may_enter_a_cuda_graph(n, keywords, may_be_captured):
    with FakeTensorMode():
        Q, c = torch.empty(1, n, n, device="cuda"), torch.empty(1, n, device="cuda")
        graph = make_fx(lambda Q, c: solve(Q, c, **keywords).x)(Q, c).graph
    (node,) = (node for node in graph.nodes if "pliant" in str(node.target))
    assert (torch.Tag.cudagraph_unsafe not in node.target.tags) == may_be_captured
    assert ('"cuda_path": "fused"' in node.args[0]) == may_be_captured


def test_an_unfinished_problem_keeps_its_status(problem):
    result = solve(**problem, max_iterations=1, on_failure="ignore")
    assert (result.status == Status.MAX_ITERATIONS).all()
    assert not any(part.any() for part in gradients(result.x.sum(), problem))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_on_a_side_stream(problem):
    with torch.cuda.stream(torch.cuda.Stream()):
        moved = {name: value.cuda() for name, value in problem.items()}
        found = [part.cpu() for part in gradients(loss(moved), moved)]
    assert_close(found, gradients(loss(problem), problem))
