"""The error of a module whose optional dependency is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str, title: str) -> Iterator[None]:
    """Surrounds the imports of `pliant.<extra>` from the package that people know as `title`."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"pliant.{extra} needs {title}: pip install 'pliant[{extra}]'", name=error.name
        ) from error
