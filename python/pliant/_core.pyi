from typing import Any

from pliant._settings import Settings

VERSION: str
DEFAULT_MAX_ITERATIONS: int
MAX_PROBLEMS: int
MAX_DIMENSION: int
MAX_ENTRIES: int

def describe(status: int, /) -> str: ...
def name_violated_rows(violations: list[float], m: int, /) -> str: ...
def name_simplified_rows(
    inputs: tuple[Any, ...], single_precision: bool, index: int, settings: Settings, /
) -> str: ...
def xla_handlers() -> dict[tuple[str, str], Any]: ...

class Layer:
    def __init__(
        self,
        operation: str,
        layouts: list[tuple[Any, ...]],
        single_precision: bool,
        settings: Settings,
        on_failure: int,
        /,
    ) -> None: ...
    def run(self, addresses: list[int], gpu: tuple[int, int] | None, /) -> None: ...

class Solver:
    def __init__(self, settings: Settings) -> None: ...
    def solve(
        self, inputs: tuple[Any, ...], batch: tuple[int, ...] | None, single_precision: bool
    ) -> list[Any] | None: ...

# The rest exists only in a build with CUDA.
MAX_DEVICE_AXES: int

class DeviceMemory:
    @property
    def device(self) -> int: ...
    def hand_to(self, stream: int, /) -> None: ...

class DeviceSolver:
    def __init__(self, settings: Settings, device: int, /) -> None: ...
    @property
    def stream(self) -> int: ...
    def copy(self, array: Any, single_precision: bool, /) -> DeviceMemory: ...
    def solve(
        self, inputs: dict[str, Any], single_precision: bool, /
    ) -> tuple[DeviceMemory, list[int], tuple[int, int, int]]: ...

def borrow_from_device(
    capsule: Any, /
) -> tuple[DeviceMemory, str | None, list[int], list[int]]: ...
def lend_from_device(array: Any, /) -> Any: ...
def copy_to_host(array: Any, to: Any, /) -> None: ...
def call_on_device(device: int, function: Any, /) -> Any: ...

class SqpSolver:
    def __init__(self, settings: Any, qp_settings: Settings, /) -> None: ...
    def solve(
        self,
        problems: list[Any],
        evaluators: list[list[Any]],
        guesses: list[Any],
        settings: Any,
        callback: Any,
    ) -> list[dict[str, Any]]: ...

def sqp_shift(guess: Any, stages: int, /) -> tuple[Any, Any, Any, Any]: ...
