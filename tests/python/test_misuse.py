"""A wrong shape, dtype or setting raises, naming the argument and the cause."""

import re

import numpy as np
import pandas as pd
import pytest

import pliant
from helpers import full_batch
from problems import pick

GOOD = full_batch(np.random.default_rng(0)) | dict(eq_cap=np.ones(2), ineq_cap=np.ones(6))


def refuses(kind, words, **changes):
    with pytest.raises(kind, match=words):
        pliant.solve(**GOOD | changes)


@pytest.mark.parametrize("name", GOOD)
def test_a_wrong_length(name):
    longer = np.concatenate([GOOD[name], GOOD[name][..., :1]], axis=-1)
    refuses(ValueError, rf"^{name} .*{longer.shape[-1]}.*expected", **{name: longer})


@pytest.mark.parametrize("name", ["c", "b", "h", "l", "lb", "ub"])
def test_one_entry_is_not_stretched(name):
    refuses(ValueError, rf"^{name} has shape \(1,\); expected", **{name: np.ones(1)})


@pytest.mark.parametrize("name", ["c", "A", "h", "ub", "eq_compliance"])
def test_batch_axes_that_do_not_broadcast(name):
    refuses(ValueError, rf"^{name} .*\(3,\) to broadcast with \(5,\)", **{name: GOOD[name][:3]})


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda array: array + 0j, "complex128"),
        (np.ma.masked_array, "masked"),
        (lambda array: [np.ma.masked_array(array)], "masked"),
        (lambda array: array.astype(str), "dtype <U"),
        (lambda array: np.full(array.shape, None), "NoneType"),
        (lambda array: {"value": array}, "dict"),
    ],
)
def test_what_is_not_real_numbers(name, spoil, cause):
    refuses(TypeError, f"^{name} .*{cause}", **{name: spoil(GOOD[name])})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(Q=np.ones(4)), "Q has shape (4,); expected a matrix"),
        (dict(Q=2.0), "Q has shape (); expected a matrix"),
        (dict(G=[[1, 2, 3, 4], [1, 2]]), "G is not a rectangular array"),
        (dict(b=None), "A is given without b"),
        (dict(A=None), "b is given without A"),
        (dict(h=None, l=None), "G is given without h or l"),
        (dict(G=None, h=None), "the lower bound on x is lb"),
        (dict(ub=10**400), "ub holds a number too large"),
        (dict(gamma=-1), "gamma is -1"),
        (dict(gamma=np.nan), "gamma is nan"),
        (dict(warm_start=(np.ones(3), None, None, None)), "warm_start.x has shape (3,)"),
        (dict(warm_start=(np.ones(4), np.ones(2))), "warm_start has 2 parts"),
        (dict(eps_abs=-1e-3), "eps_abs is -0.001; expected"),
        (dict(eps_rel=np.nan), "eps_rel is nan; expected"),
        (dict(eps_abs=0, eps_rel=0), "both 0"),
        (dict(max_iterations=0), "max_iterations is 0; expected"),
        (dict(max_iterations=2**40), "max_iterations is 1099511627776; expected"),
        (dict(time_limit=0), "time_limit is 0; expected a positive number of seconds"),
        (dict(time_limit=np.nan), "time_limit is nan; expected"),
        (dict(time_limit=1, backend="reference"), "the reference backend cannot stop on time"),
        (dict(time_limit=1, backend="cuda"), "the cuda backend cannot stop on time"),
        (dict(threads=0), "threads is 0; expected"),
        (dict(backend="gpu"), "backend is 'gpu'; expected one of"),
        (dict(instruction_set=["avx2"]), "instruction_set is ['avx2']; expected one of"),
    ],
)
def test_wrong_values(changes, words):
    refuses(ValueError, re.escape(words), **changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (dict(eps_abs="1e-6"), "eps_abs is '1e-6'; expected"),
        (dict(time_limit="1s"), "time_limit is '1s'; expected"),
        (dict(threads=1.5), "threads is 1.5; expected"),
        (dict(threads=True), "threads is True; expected"),
        (dict(verbose="yes"), "verbose is 'yes'; expected"),
        (dict(max_iter=5), "max_iter is not a setting; expected one of eps_abs"),
        (dict(warm_start=np.ones(4)), "warm_start is a ndarray; expected"),
        (dict(warm_start=[1, 2, 3, 4]), "warm_start is a sequence of four numbers"),
    ],
)
def test_wrong_types(changes, words):
    refuses(TypeError, re.escape(words), **changes)


def test_an_infinite_time_limit_is_none():
    result = pliant.solve(**GOOD, time_limit=np.inf, backend="reference")
    assert (result.status == pliant.Status.SOLVED).all()


def test_a_column_of_weights_that_could_be_a_batch(rng):
    with pytest.raises(ValueError, match=r"ineq_cap has shape \(6, 1\), which is ambiguous"):
        pliant.solve(**full_batch(rng, count=6, p=6), ineq_cap=np.ones((6, 1)))


def test_labels_in_another_order():
    one = pick(GOOD, 0)
    Q = pd.DataFrame(one["Q"], index=list("abcd"), columns=list("abcd"))
    with pytest.raises(ValueError, match="c has the labels of Q in another order"):
        pliant.solve(Q, pd.Series(one["c"], index=list("dcba")))


def test_a_solver_checks_its_settings_at_once_and_survives_misuse():
    with pytest.raises(ValueError, match="threads is -1"):
        pliant.Solver(threads=-1)
    solver = pliant.Solver()
    with pytest.raises(ValueError, match="no variables"):
        solver.solve(None, [])
    assert (solver.solve(**GOOD).status == pliant.Status.SOLVED).all()
