"""The settings of a solve, and their checks."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from pliant import _core
from pliant._pickling import Versioned

# In the order of the C++ enumerations.
_CHOICES = {
    "backend": ("auto", "cpu", "cuda", "reference"),
    "instruction_set": ("auto", "baseline", "avx2", "avx512"),
    "cuda_path": ("auto", "fused", "library", "specialised", "generic"),
}
_MOST_INT = 2**31 - 1
_MOST_FLOAT = sys.float_info.max


@dataclass(frozen=True, kw_only=True)
class Settings(Versioned):
    """The keywords that `solve` and `Solver` take besides the problem.

    Attributes:
        eps_abs, eps_rel: Each residual must be within eps_abs + eps_rel · (its largest term).
            None means 1e-8 and 1e-9 in float64, and 1e-5 for both in float32.
        max_iterations: The most Newton matrices to factorise for one problem.
        threads: None takes every core that the process may use.
        backend: "auto" (where the data lives), "cpu", "cuda" or "reference".
        instruction_set: "auto" (the widest there is), "baseline", "avx2" or "avx512".
        cuda_path: "auto", "fused" (never waits for the host) or "library" (cuSOLVER and cuSPARSE).
            "specialised" is fused with kernels compiled for the batch's sizes, "generic" without.
        verbose: Print the first problem's iterations, and how many problems ended in each stage.
        data_eps: The relative rounding of the inputs. None means the ε of their dtype; set it for
            float64 copies of coarser data. The default tolerances are never below 80 times this.
        time_limit: Seconds of wall clock for the whole call; None or inf is no limit. When they
            are up, each unfinished problem returns its best point as MAX_ITERATIONS. CPU only.
    """

    eps_abs: float | None = None
    eps_rel: float | None = None
    max_iterations: int = _core.DEFAULT_MAX_ITERATIONS
    threads: int | None = None
    backend: str = "auto"
    instruction_set: str = "auto"
    cuda_path: str = "auto"
    verbose: bool = False
    data_eps: float | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name in ("eps_abs", "eps_rel"):
            if getattr(self, name) is not None:
                self._check_number(name, float, 0, _MOST_FLOAT, "a finite number, zero or more")
        if self.data_eps is not None:
            self._check_number("data_eps", float, 0, 0.01, "a number from 0 to 0.01")
        if self.eps_abs == 0 and self.eps_rel == 0:
            raise ValueError("eps_abs and eps_rel are both 0; expected at least one to be positive")
        self._check_number("max_iterations", int, 1, _MOST_INT, "an integer from 1 to 2³¹ − 1")
        if self.threads is not None:
            self._check_number(
                "threads", int, 1, _MOST_INT, "a positive integer, or None for all cores"
            )
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str) or value not in choices:
                raise ValueError(f"{name} is {value!r}; expected one of {choices}")
        if self.time_limit is not None:
            self._check_time_limit()
        if self.verbose not in (False, True):
            raise TypeError(f"verbose is {self.verbose!r}; expected True or False")
        vars(self)["verbose"] = bool(self.verbose)

    def _check_time_limit(self) -> None:
        expected = "a positive number of seconds, or None for no limit"
        self._check_number("time_limit", float, math.ulp(0), math.inf, expected)
        if self.time_limit != math.inf and self.backend in ("cuda", "reference"):
            raise ValueError(
                f"time_limit is {self.time_limit}, but the {self.backend} backend cannot stop on"
                " time; limit max_iterations instead"
            )

    def _check_number(
        self, name: str, kind: type, least: float, most: float, expected: str
    ) -> None:
        value: Any = getattr(self, name)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        complaint = f"{name} is {value!r}; expected {expected}"
        if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
            raise TypeError(complaint)
        if not least <= kind(value) <= most:
            raise ValueError(complaint)
        vars(self)[name] = kind(value)

    def code(self, name: str) -> int:
        """The number by which C++ knows the chosen backend, instruction_set or cuda_path."""
        return _CHOICES[name].index(getattr(self, name))

    def updated(self, **changes: Any) -> "Settings":
        """These settings, with some changed."""
        return updater_of(self)(changes)


@lru_cache(maxsize=16)
def updater_of(settings: Settings) -> Callable[[dict[str, Any]], Settings]:
    """`settings.updated` with a memory, since the checks take longer than a small problem does."""

    def checked(**changes: Any) -> Settings:
        known = [field.name for field in fields(Settings)]
        for name in changes:
            if name not in known:
                raise TypeError(f"{name} is not a setting; expected one of {', '.join(known)}")
        return replace(settings, **changes)

    remembered = lru_cache(maxsize=64, typed=True)(checked)

    def updated(changes: dict[str, Any]) -> Settings:
        try:
            return remembered(**changes)
        except TypeError:  # Perhaps only a value that cannot be hashed.
            pass
        return checked(**changes)

    return updated
