"""Arrays in the memory of a GPU."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pliant import _core
from pliant._shapes import Shape

DLPACK_CUDA = 2
DLPACK_CUDA_MANAGED = 13
_LEGACY_STREAM = 1
_NO_STREAM = -1


def contiguous_strides(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True)
class Strided:
    """A view of device memory, with the few operations that `arrange` asks of an array."""

    memory: "_core.DeviceMemory"
    dtype: np.dtype[Any]
    shape: Shape
    strides: Shape  # In entries.
    offset: int = 0  # In bytes.
    copier: "Callable[[Strided, bool], _core.DeviceMemory] | None" = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: tuple[EllipsisType, int] | None) -> "Strided":
        """Only array[None] and array[..., 0]."""
        if index is None:
            return replace(self, shape=(1, *self.shape), strides=(0, *self.strides))
        return replace(self, shape=self.shape[:-1], strides=self.strides[:-1])

    def broadcast_to(self, shape: Shape) -> "Strided":
        kept = tuple(0 if size == 1 else stride for size, stride in self._axes())
        return replace(self, shape=shape, strides=(0,) * (len(shape) - len(kept)) + kept)

    def reshape(self, *shape: Any) -> "Strided":
        """Merges leading axes into the first of `shape`, with a copy only if strides cannot."""
        shape = shape[0] if len(shape) == 1 else shape
        if self.size == 0:
            return replace(self, shape=shape, strides=contiguous_strides(shape))
        split = len(self.shape) - len(shape) + 1
        merged = [(size, stride) for size, stride in self._axes()[:split] if size != 1]
        step = merged[-1][1] if merged else 0
        sizes = tuple(size for size, _ in merged)
        if [stride for _, stride in merged] != [step * each for each in contiguous_strides(sizes)]:
            return self.copy(self.dtype).reshape(shape)
        return replace(self, shape=shape, strides=(step, *self.strides[split:]))

    def astype(self, dtype: np.dtype[Any]) -> "Strided":
        """A broadcast array stays one, rather than being written out."""
        if dtype == self.dtype:
            return self
        distinct = tuple(size if stride else min(size, 1) for size, stride in self._axes())
        return replace(self, shape=distinct).copy(dtype).broadcast_to(self.shape)

    def copy(self, dtype: np.dtype[Any]) -> "Strided":
        assert self.copier is not None
        memory = self.copier(self, dtype == np.float32)
        return Strided(memory, dtype, self.shape, contiguous_strides(self.shape), 0, self.copier)

    def _axes(self) -> list[tuple[int, int]]:
        return list(zip(self.shape, self.strides, strict=True))


class DeviceArray:
    """An output on a GPU, for inputs from a library that has no `from_dlpack`.

    Any consumer of DLPack takes it with no copy. `numpy.asarray` copies it to the host.
    """

    def __init__(self, view: Strided) -> None:
        self._view = view

    @property
    def shape(self) -> Shape:
        return self._view.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._view.dtype

    def __dlpack_device__(self) -> tuple[int, int]:
        return DLPACK_CUDA, self._view.memory.device

    def __dlpack__(self, *, stream: int | None = None, **options: Any) -> Any:
        """The capsule. Later work on the consumer's stream waits for the solve."""
        if stream is not None and stream < _NO_STREAM:
            raise ValueError(f"stream is {stream}; expected a CUDA stream, None or -1")
        capsule = _core.lend_from_device(self._view).__dlpack__(**options)
        if stream != _NO_STREAM:
            self._view.memory.hand_to(stream or _LEGACY_STREAM)
        return capsule

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a DeviceArray cannot be read on the host without a copy")
        array = np.empty(self.shape, self.dtype)
        _core.copy_to_host(self._view, array)
        return array.astype(dtype or self.dtype, copy=False)

    def _with_one_axis(self) -> "DeviceArray":
        """Outputs are contiguous."""
        return DeviceArray(replace(self._view, shape=(self._view.size,), strides=(1,)))

    def __repr__(self) -> str:
        device = self._view.memory.device
        return f"<pliant.DeviceArray: shape {self.shape}, {self.dtype}, on cuda:{device}>"
