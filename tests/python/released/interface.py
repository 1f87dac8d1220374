"""The public Python interface as plain data, and what a later one breaks of it."""

import enum
import importlib
import inspect
from inspect import Parameter

MODULES = (
    "pliant",
    *(f"pliant.{each}" for each in ("contact", "sqp", "torch", "jax", "crocoddyl")),
)
PROTOCOLS = ("__array__", "__dlpack__", "__dlpack_device__")
PREFIXES = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def arguments_of(function):
    """Each argument as `name` or `name=default`, by how it may be passed."""
    found = {"positional": [], "keyword": [], "variadic": []}
    for each in inspect.signature(function).parameters.values():
        if each.name == "self" or each.name.startswith("_"):
            continue
        text = each.name if each.default is Parameter.empty else f"{each.name}={each.default!r}"
        if each.kind in PREFIXES:
            found["variadic"].append(PREFIXES[each.kind])
        if each.kind in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
            found["positional"].append(text)
        if each.kind in (Parameter.KEYWORD_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
            found["keyword"].append(text)
    return found


def members_of(cls):
    """What Pliant's own classes give `cls`. Fields and properties are both just readable."""
    members = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("pliant"):
            continue
        for name, value in (
            dict.fromkeys(inspect.get_annotations(base), property()) | vars(base)
        ).items():
            if name.startswith("_") and name not in PROTOCOLS:
                continue
            if isinstance(value, staticmethod | classmethod) or inspect.isfunction(value):
                members[name] = arguments_of(getattr(cls, name))
            else:
                members[name] = {} if hasattr(value, "__get__") else {"value": repr(value)}
    return members


def interface_of(module_name):
    """A description of each public name, by its full name."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module_name}.{name}"
        found[path] = {}
        if isinstance(value, enum.EnumMeta):
            members = {key: {"value": each.value} for key, each in value.__members__.items()}
        else:
            members = members_of(value) if inspect.isclass(value) else {}
            found[path] |= arguments_of(value) if callable(value) else {}
        if inspect.isclass(value):
            bases = [base.__name__ for base in value.__mro__[1:]]
            found[path]["bases"] = [
                each for each in bases if each in ("int", "tuple", "Stage", "SolverAbstract")
            ]
        found |= {f"{path}.{key}": each for key, each in members.items()}
    return found


def breaks(released, present):
    """Why some use of one released name no longer means the same, if it does not."""
    if present is None:
        return ["is gone"]
    if "value" in released and released["value"] != present.get("value"):
        return [f"was {released['value']}"]
    found = [
        f"has lost {each}"
        for part in ("bases", "variadic")
        for each in released.get(part, ())
        if each not in present.get(part, ())
    ]
    if "keyword" not in released:
        return found + ["must now be called"] * ("keyword" in present)
    if "keyword" not in present:
        return [*found, "cannot be called"]

    def accepts(now, then):  # A required argument may gain a default.
        return then in (now, now.partition("=")[0])

    for place, then in enumerate(released["positional"]):
        if not any(accepts(now, then) for now in present["positional"][place : place + 1]):
            found.append(f"has lost {then} in place {place}")
    for then in released["keyword"]:
        if not any(accepts(now, then) for now in present["keyword"]):
            found.append(f"has lost the keyword {then}")
    required = {each for each in present["positional"] + present["keyword"] if "=" not in each}
    known = {*released["positional"], *released["keyword"]}
    return found + [f"now requires {each}" for each in sorted(required - known)]
