"""Every public name of a release still takes the calls that it took then."""

import json
from pathlib import Path

import pytest

import pliant
from released.interface import MODULES, arguments_of, breaks, interface_of

RECORDS = sorted(Path(__file__).parent.glob("released/*/interface.json"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
def test_nothing_is_renamed_removed_reordered_or_given_another_default(record):
    present = {name: entry for module in MODULES for name, entry in interface_of(module).items()}
    released = json.loads(record.read_text())
    assert "pliant.solve" in released
    broken = [
        f"{name} {why}" for name in released for why in breaks(released[name], present.get(name))
    ]
    assert broken == []


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("backend", ["auto", "cpu", "cuda", "reference"]),
        ("instruction_set", ["auto", "baseline", "avx2", "avx512"]),
        ("cuda_path", ["auto", "fused", "library"]),
    ],
)
def test_the_choices_of_a_setting_remain(name, choices):
    assert [getattr(pliant.Settings(**{name: each}), name) for each in choices] == choices


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b=1, *, c=2, **rest: 0, True),
        (lambda a, b=1, d=3, *, e=4, c=2, **rest: 0, True),
        (lambda a=0, b=1, c=2, **rest: 0, True),
        (lambda x, b=1, *, c=2, **rest: 0, False),
        (lambda a, d=3, b=1, *, c=2, **rest: 0, False),
        (lambda a, b=0, *, c=2, **rest: 0, False),
        (lambda a, b, *, c=2, **rest: 0, False),
        (lambda a, *, b=1, c=2, **rest: 0, False),
        (lambda a, /, b=1, *, c=2, **rest: 0, False),
        (lambda a, b=1, **rest: 0, False),
        (lambda a, b=1, *, c=2, d, **rest: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
    ],
)
def test_only_additions_pass_the_comparison(later, is_compatible):
    released = arguments_of(lambda a, b=1, *, c=2, **rest: 0)
    assert (breaks(released, arguments_of(later)) == []) == is_compatible
