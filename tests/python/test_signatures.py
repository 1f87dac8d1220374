"""Each solve spells out its arguments, for help() and editors. They must not drift apart."""

import inspect

import pytest

import pliant
import pliant.jax
import pliant.torch
from pliant._shapes import NAMES, START
from pliant.contact import impact, sustain


def parameters(function):
    return list(inspect.signature(function).parameters.values())


@pytest.mark.parametrize("layer", [pliant.torch, pliant.jax])
def test_the_layers_take_the_arguments_of_solve(layer):
    *shared, smoothing, on_failure, settings = parameters(layer.solve)
    assert [*shared, settings] == parameters(pliant.solve)
    assert (smoothing.name, smoothing.default) == ("smoothing", 0.0)
    assert (on_failure.name, on_failure.default) == ("on_failure", "warn")


def test_the_table_of_inputs_follows_the_signature():
    inputs = [name for name in NAMES if name not in START]
    assert [each.name for each in parameters(pliant.solve)] == [*inputs, "warm_start", "settings"]


def test_both_kinds_of_contact_take_the_same_keywords():
    assert parameters(impact)[4:] == parameters(sustain)[4:]
