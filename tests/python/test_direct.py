"""The direct pass finds the structure that users do not declare, and leaves what is in doubt."""

import numpy as np
import pytest

import pliant
import workloads
from helpers import as_sparse, assert_close, assert_same_bits, full_batch, picked, solve_with_tally
from problems import pick

COUNT = 12


def some(rng, share, *shape):
    return rng.random((COUNT, *shape)) < share


def fixed_variables(rng, n):
    batch, fixed = full_batch(rng, COUNT, n, 0, n), some(rng, 0.4, n)
    value = rng.normal(size=(COUNT, n))
    return batch | {name: np.where(fixed, value, batch[name]) for name in ("lb", "ub")}


def bounds_as_rows(rng, n):
    G = np.vstack([np.eye(n), -np.eye(n), 2 * np.eye(n)[::-1]])
    batch = workloads.random_qp(rng, COUNT, n, 0, 0)
    return batch | dict(G=G, h=rng.uniform(0, 0.5, (COUNT, 3 * n)))


def absent_rows(rng, n):
    batch = workloads.random_qp(rng, COUNT, n, n // 2, 2 * n)
    kept = some(rng, 0.5, n // 2)
    batch |= dict(A=batch["A"] * kept[..., None], b=batch["b"] * kept)
    return batch | dict(h=np.where(some(rng, 0.5, 2 * n), batch["h"], np.inf))


def blocks(rng, n):
    """Two islands, and equalities on the first that are stated last."""
    batch, first = workloads.random_qp(rng, COUNT, n, n // 2, n), np.arange(n) < n / 2
    batch["A"][:, n // 4 :] *= first
    G = batch["G"] * (some(rng, 0.5, n, 1) == first)
    return batch | dict(Q=batch["Q"] * (first == first[:, None]), G=G, h=np.abs(batch["h"]))


def springs(rng, n):
    batch = full_batch(rng, COUNT, n, n // 3, 3 * n)
    return batch | dict(gamma=0.5, h=batch["h"] - 1, lb=None, ub=None)


def springs_and_hard_rows(rng, n):
    batch = fixed_variables(rng, n)
    hard = np.arange(n) % 4 == 3
    h = np.where(hard, 3 * np.sqrt(n), batch["h"] - 1)
    return batch | dict(gamma=0.1, ineq_compliance=1.0 - hard, h=h, l=h - 6 * np.sqrt(n))


def conflicts(rng, n):
    batch = full_batch(rng, COUNT, n, n // 3, n + 2, conflicts=1)
    return batch | dict(lb=-np.ones(n), ub=np.ones(n))


def shared_matrices(rng, n):
    """The fixed variables change only now and then, so what is kept of Q must follow them."""
    batch = fixed_variables(rng, n)
    same = np.arange(COUNT) // 3
    return batch | {
        name: batch[name][0 if name in "QG" else same] for name in ("Q", "G", "lb", "ub")
    }


FAMILIES = [fixed_variables, bounds_as_rows, absent_rows, blocks, springs, springs_and_hard_rows,
            conflicts, shared_matrices]  # fmt: skip


def present(batch):
    return {name: value for name, value in batch.items() if value is not None}


def assert_like_reference(batch, result, tolerance=1e-8):
    reference = pliant.solve(**batch, backend="reference")
    assert result.status.tolist() == reference.status.tolist()
    assert_close(result.x, reference.x, tolerance)


@pytest.mark.parametrize("n", [1, 3, 4, 9, 22])
@pytest.mark.parametrize("family", FAMILIES)
def test_it_ends_most_problems_of_each_structure(capfd, rng, family, n):
    batch = present(family(rng, n))
    result, tally = solve_with_tally(capfd, batch)
    assert tally["direct"][1] >= COUNT - 2
    assert_like_reference(batch, result)
    assert_close(pliant.solve(**batch, instruction_set="baseline").x, result.x, 1e-9)

    order = rng.permutation(COUNT)
    assert_same_bits(pliant.solve(**pick(batch, order)), picked(result, order))
    for i in range(3):  # From its own answer, and from another problem's.
        for start in (i, i + 1):
            warm = pliant.solve(**pick(batch, i), warm_start=picked(result, start))
            assert warm.status == result.status[i]
            assert_close(warm.x, result.x[i], 1e-9)


def test_it_takes_every_layout(rng):
    batch = present(absent_rows(rng, 7))
    batch["Q"] = batch["Q"] + np.triu(np.ones(7), 1) - np.tril(np.ones(7), -1)
    expected = pliant.solve(**batch)
    by_columns = {name: np.asfortranarray(value) for name, value in batch.items()}
    transposed = {name: batch[name].swapaxes(1, 2).copy().swapaxes(1, 2) for name in "QAG"}
    for layout in (by_columns, batch | transposed, as_sparse(batch)):
        assert_same_bits(pliant.solve(**layout), expected)


def test_caps_that_are_infinite_do_not_turn_it_away(capfd, rng):
    caps = np.full((COUNT, 8), np.inf)
    caps[:5, 0] = 0.01
    batch = workloads.random_qp(rng, COUNT, 4, 0, 8) | dict(ineq_cap=caps)
    result, tally = solve_with_tally(capfd, batch)
    assert tally["direct"] == (COUNT, COUNT - 5)
    assert_like_reference(batch, result)


@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize(("coupling", "status"), [(0.999, "SOLVED"), (1.001, "NONCONVEX")])
def test_fixed_variables_count_towards_convexity(n, coupling, status):
    Q, limit = np.eye(n), np.r_[0, np.ones(n - 1)]
    Q[0, -1] = Q[-1, 0] = coupling
    result = pliant.solve(Q, np.ones(n), lb=-limit, ub=limit)
    assert result.status == pliant.Status[status]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [("Q", 0, 0), ("Q", 0, 4), ("G", 1, 3), ("G", 0, 0)])
def test_what_drops_out_is_still_inspected(place, bad):
    limit = np.r_[0, np.ones(4)]
    problem = dict(Q=np.eye(5), c=np.ones(5), G=np.eye(2, 5), h=[1, np.inf], lb=-limit, ub=limit)
    problem["Q"][1:3, 1:3] += 1
    problem[place[0]][place[1:]] = bad
    assert pliant.solve(**problem).status == pliant.Status.INVALID_INPUT


@pytest.mark.parametrize(("growth", "steps"), [(2, 40), (10, 12), (1000, 5)])
def test_an_unstable_chain_is_no_conflict(growth, steps):
    A = np.eye(steps) - growth * np.eye(steps, k=-1)
    result = pliant.solve(np.eye(steps), np.zeros(steps), A, np.eye(steps)[0])
    assert result.status == pliant.Status.SOLVED


def test_a_conflict_of_rounded_rows_has_modest_multipliers(rng):
    batch, scale = (
        workloads.random_qp(rng, 500, 12, 3, 24, 3),
        10 ** rng.uniform(-0.5, 0.5, (500, 24)),
    )
    batch |= dict(G=batch["G"] * scale[..., None], h=batch["h"] * scale)
    rounded = pliant.solve(**{name: value.astype(np.float32) for name, value in batch.items()})
    largest = np.abs(pliant.solve(**batch).z).max(axis=1)
    assert (np.abs(rounded.z).max(axis=1) <= 100 * (1 + largest)).all()


def test_a_start_without_multipliers_gives_its_touching_rows(rng):
    problem = pick(workloads.random_qp(rng, 1, 12, 2, 24), 0)
    cold = pliant.solve(**problem)
    warm = pliant.solve(**problem, warm_start=(cold.x, None, None, None))
    assert warm.iterations == 1 < cold.iterations
    assert_close(warm.x, cold.x)


def test_dependent_rows_share_their_load(capfd):
    """A box on four corners, a row that is stated twice, and a redundant equality."""
    corners = np.array([[-1.0, x, y] for x in (-1, 1) for y in (-2, 2)])
    box, tally = solve_with_tally(capfd, dict(Q=np.eye(3), c=[8, 0, 0], G=corners, h=np.zeros(4)))
    assert tally == {"direct": (1, 1)}
    assert_close(box.z, [2, 2, 2, 2])
    twice = np.eye(2)[[0, 0]]
    assert_close(pliant.solve(np.eye(2), [-3, 1], G=twice, h=[1, 1]).z, [1, 1])
    assert_close(pliant.solve(np.eye(2), [3, 1], twice, [1, 1]).y, [-2, -2])


def test_a_start_on_far_bounds_leaves_no_rounding_in_a_conflict(rng):
    batch = workloads.random_qp(rng, 20, 3, 0, 4, conflicts=1) | dict(lb=-1e12, ub=1e12)
    cold = pliant.solve(**batch)
    for i in range(20):
        warm = pliant.solve(**pick(batch, i), warm_start=(None, None, None, [1, -1, 1]))
        assert_close(warm.x, cold.x[i])


@pytest.mark.parametrize("scale", [1e-45, 1e39])
def test_convexity_is_seen_beyond_the_range_of_float32(capfd, scale):
    problem = dict(Q=scale * (np.eye(3) + 1), c=scale * np.ones(3), lb=[0, -1, -1], ub=[0, 1, 1])
    assert solve_with_tally(capfd, problem)[1] == {"direct": (1, 1)}
