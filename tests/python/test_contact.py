import jax
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from pliant import Status
from pliant.contact import impact, sustain

jax.config.update("jax_enable_x64", True)

GROUND = np.array([[[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]])  # One contact: its normal, two tangents.


@pytest.mark.parametrize(("push", "friction_force"), [(4, -4), (-4, 4), (20, -12)])
def test_a_block_sticks_or_slides(push, friction_force):
    result = sustain(2 * np.eye(3), [push, 0, -20], GROUND, friction=0.5)
    # A convex model lifts what slides, by friction times its acceleration.
    sliding = (push + friction_force) / 2
    assert result.status == Status.SOLVED
    assert_allclose(result.motion, [sliding, 0, 0.5 * sliding], atol=1e-9)
    assert_allclose(result.force, [[20 + sliding, friction_force, 0]], atol=1e-9)


@pytest.mark.parametrize("restitution", [0, 0.5, 1])
def test_two_masses_collide(restitution):
    result = impact(np.diag([1, 3]), [4, 0], [[-1, 1]], restitution)
    assert_allclose(result.motion, [1 - 3 * restitution, 1 + restitution], atol=1e-12)
    assert_allclose(result.force, [3 * (1 + restitution)])


def test_a_contact_gives_way_by_its_compliance():
    for jacobian, friction in ((GROUND[:, 0], None), (GROUND, 0.5)):
        result = sustain(
            np.eye(3), [0, 0, -9], jacobian, friction=friction, compliance=4, gamma=0.5
        )
        assert_allclose(result.force.ravel()[0], 3)
        assert_allclose(result.violation, [0.5 * 4 * 3])


def test_conflicting_contacts_keep_physical_forces():
    result = sustain(np.eye(1), [-10], [[1], [-1]], bias=[-1, -1], compliance=[1, 3])
    assert result.status == Status.RELAXED
    assert_allclose(result.violation, [0.5, 1.5])
    assert_allclose(result.force, [10.5, 0], atol=1e-9)


def scene(kind, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 6, 6))
    given = dict(
        mass=root @ root.swapaxes(1, 2) + np.eye(6), jacobian=rng.normal(size=(3, 2, 3, 6))
    )
    given |= dict(
        friction=np.array([0.3, 0.8]), compliance=rng.uniform(1, 2, (3, 2)), gamma=np.array(0.1)
    )
    if kind is sustain:
        return given | dict(force=5 * rng.normal(size=(3, 6)), bias=rng.normal(size=(3, 2, 3)))
    return given | dict(velocity=rng.normal(size=(3, 6)), restitution=np.array([0.2, 0.6]))


def test_forces_account_for_the_motion_and_stay_in_their_pyramids():
    given = scene(sustain)
    result = sustain(**given)
    pushed = given["force"] + np.einsum("wcrj,wcr->wj", given["jacobian"], result.force)
    assert_allclose(np.einsum("wij,wj->wi", given["mass"], result.motion), pushed, atol=1e-9)
    assert (
        abs(result.force[..., 1:]).sum(-1) <= given["friction"] * result.force[..., 0] + 1e-9
    ).all()
    assert sustain(**given, warm_start=result).qp.iterations.max() == 1


@pytest.mark.parametrize("kind", [sustain, impact])
def test_worlds_have_their_own_numbers_of_contacts(kind):
    given = scene(kind)
    active = np.array([[True, True], [False, False], [True, False]])
    given["jacobian"][~active] = np.nan
    result = kind(**given, active=active)
    assert (result.status == Status.SOLVED).all()
    assert not result.force[~active].any()

    alone = {
        name: value[2] if np.shape(value)[:1] == (3,) else value for name, value in given.items()
    }
    for name in alone.keys() - {"mass", "gamma", "force", "velocity"}:
        alone[name] = alone[name][:1]
    assert_allclose(result.motion[2], kind(**alone).motion, atol=1e-9)


@pytest.mark.parametrize("kind", [sustain, impact])
def test_derivatives_in_both_frameworks(kind):
    given = scene(kind)

    def function(*inputs):
        return kind(**dict(zip(given, inputs, strict=True)))[:3]

    tensors = [torch.tensor(value, requires_grad=True) for value in given.values()]
    assert torch.autograd.gradcheck(function, tensors, fast_mode=True)
    expected = torch.autograd.grad(function(*tensors)[1].sum(), tensors)
    found = jax.jit(jax.grad(lambda inputs: function(*inputs)[1].sum()))([*given.values()])
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, atol=1e-9)


def test_a_sticking_contact_has_derivatives_though_its_edges_are_dependent():
    def function(*inputs):
        return sustain(*inputs[:4], friction=inputs[4])[:3]

    inputs = (np.eye(3) + 0.1, [1.0, 2, -20], GROUND, np.zeros((1, 3)), 0.5)
    assert torch.autograd.gradcheck(
        function, [torch.tensor(np.array(value), requires_grad=True) for value in inputs]
    )


@pytest.mark.parametrize("broken", ["mass", "jacobian", "velocity"])
def test_a_broken_world_leaves_the_gradient_of_the_others(broken):
    given = {name: torch.tensor(value) for name, value in scene(impact).items()}
    given[broken][1] = torch.nan
    learned = [given[name].requires_grad_() for name in ("friction", "restitution")]
    result = impact(**given)
    assert result.status.tolist() == [Status.SOLVED, Status.INVALID_INPUT, Status.SOLVED]
    rest = {name: value[::2] if value.shape[:1] == (3,) else value for name, value in given.items()}
    torch.testing.assert_close(
        torch.autograd.grad(result.force.square().sum(), learned),
        torch.autograd.grad(impact(**rest).force.square().sum(), learned),
    )


@pytest.mark.parametrize("kind", [sustain, impact])
@pytest.mark.parametrize("world", [0, slice(None)], ids=["alone", "batch"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("has_friction", [True, False])
def test_arrays_read_in_place_agree_with_lists(kind, world, order, has_friction):
    given = scene(kind) | dict(active=np.array([[True, True], [False, False], [False, True]]))
    if not has_friction:
        del given["friction"]
        given |= {name: given[name][:, :, 0] for name in given.keys() & {"jacobian", "bias"}}
    given = {
        name: np.array(value[world] if value.shape[:1] == (3,) else value, order=order)
        for name, value in given.items()
    }
    found = kind(**given | dict(gamma=0.1))
    expected = kind(**{name: value.tolist() for name, value in given.items()})
    for a, b in zip(found[:3], expected[:3], strict=True):
        assert a.shape == b.shape
        assert_allclose(a, b, atol=1e-9)
    assert found.qp.explain() == expected.qp.explain()


def test_an_infinite_bias_is_no_limit():
    result = sustain(np.eye(1), np.array([-10.0]), np.ones((1, 1)), np.array([np.inf]))
    assert_allclose(result.motion, [-10])


def test_a_batch_of_starts_for_one_body():
    starts = (np.zeros((2, 3)), None, None, None)
    result = sustain(np.eye(3), np.array([4.0, 0, -20]), GROUND, friction=0.5, warm_start=starts)
    assert_allclose(result.force, [[[20, -4, 0]]] * 2, atol=1e-9)


def test_torch_compiles_a_step_whole():
    ground = torch.tensor(GROUND)

    def step(force):
        return sustain(np.eye(3), force, ground, friction=0.5, threads=1).force

    compiled = torch.compile(step, fullgraph=True, backend="eager")
    assert_allclose(compiled(torch.tensor([4.0, 0, -20])), [[20, -4, 0]], atol=1e-9)


def test_negative_friction_is_invalid():
    result = sustain(np.eye(3), [0, 0, -1], GROUND, friction=[[0.5], [-0.5]])
    assert result.status.tolist() == [Status.SOLVED, Status.INVALID_INPUT]


def test_no_contacts_and_float32():
    result = sustain(np.eye(2, dtype=np.float32), [1, 2], np.zeros((0, 2), np.float32))
    assert result.motion.dtype == np.float32
    assert_allclose(result.motion, [1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(mass=np.ones((3, 2))), "mass has shape"),
        (dict(force=np.ones(2)), "force has shape"),
        (dict(jacobian=GROUND[0]), "jacobian has shape"),
        (dict(friction=np.ones(2)), "friction has shape"),
        (dict(force=np.ones((4, 3)), bias=np.ones((5, 1, 3))), "bias has shape"),
    ],
)
def test_misuse_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        sustain(**dict(mass=np.eye(3), force=np.ones(3), jacobian=GROUND, friction=0.5) | changes)
