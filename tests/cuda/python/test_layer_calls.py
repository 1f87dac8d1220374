"""The operator of the layers on a device: its failures, and a capture of its very first call."""

import time
import warnings
from ctypes import byref, c_ulonglong, c_void_p

import numpy as np
import pytest
from foreign import Library

import pliant
from pliant import _core, _layers

COMPLAINT = "1 of 3 problems failed and give no gradient: 1 INVALID_INPUT"


class Solve:
    """x = −c for three problems, the second of which has a NaN."""

    def __init__(self, cuda, on_failure, n=2):
        self.library, settings = Library(cuda), pliant.Settings()
        c = np.arange(3.0 * n).reshape(3, n) * [[1], [np.nan], [1]]
        _, call, arrays = _layers.plan_solve(dict(Q=np.eye(n), c=c), settings, on_failure, np)
        shapes = _layers.output_shapes(call, {name: a.shape for name, a in arrays.items()})
        for name, shape in zip(call.outputs, shapes, strict=True):
            arrays[name] = np.zeros(shape, np.int32 if name in _layers.INTEGERS else float)
        layouts = [(k, a.shape, [s // a.itemsize for s in a.strides]) for k, a in arrays.items()]
        how = _layers.ON_FAILURE.index(on_failure)
        self.layer = _core.Layer("solve", layouts, False, settings, how)
        self.arrays = {name: self.library.array(array) for name, array in arrays.items()}
        self.expected = np.nan_to_num(-c)
        self.wait()

    def queue(self):
        addresses = [array.data.value or 0 for array in self.arrays.values()]
        self.layer.run(addresses, (self.library.device, self.library.stream.value))

    def wait(self):
        self.library.call("StreamSynchronize", self.library.stream)

    def is_right(self):
        return np.allclose(self.arrays["result.x"].get(), self.expected)


@pytest.fixture
def heard():
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        yield record


def assert_warned(heard, times):
    for _ in range(3000):
        if len(heard) >= times:
            break
        time.sleep(0.01)
    assert [(COMPLAINT in str(w.message), w.category) for w in heard] == [
        (True, RuntimeWarning)
    ] * times


def test_the_warning_comes_with_no_further_call(cuda, heard):
    solve = Solve(cuda, "warn")
    solve.queue()
    assert heard == []  # The call did not wait for the answer.
    solve.wait()
    assert_warned(heard, 1)
    assert solve.is_right()


def test_raise_waits_for_the_answer(cuda):
    with pytest.raises(RuntimeError, match=COMPLAINT):
        Solve(cuda, "raise").queue()


@pytest.mark.parametrize(("on_failure", "n"), [("ignore", 5), ("warn", 6)])
def test_a_call_that_has_never_run_can_be_captured(cuda, heard, on_failure, n):
    solve, graph, executable = Solve(cuda, on_failure, n), c_void_p(), c_void_p()
    call, stream = solve.library.call, solve.library.stream
    call("StreamBeginCapture", stream, 0)
    solve.queue()
    call("StreamEndCapture", stream, byref(graph))
    call("GraphInstantiate", byref(executable), graph, c_ulonglong(0))
    for replays in (1, 2):
        call("GraphLaunch", executable, stream)
        assert solve.is_right()
        assert_warned(heard, replays if on_failure == "warn" else 0)
