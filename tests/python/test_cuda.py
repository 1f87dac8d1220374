"""What Python users see of CUDA, with or without a GPU."""

import os
from pathlib import Path

import numpy as np
import pytest

import gpu
import gpu_contenders
import pliant
from helpers import ROOT, run_python


def test_a_cpu_solve_loads_no_cuda_library():
    maps = run_python(
        "-c", "import pliant; pliant.solve([[1]], [1]); print(open('/proc/self/maps').read())"
    )
    assert "_core" in maps
    assert not any(name in maps for name in ("libcuda", "libcublas", "libcusolver", "libcusparse"))


@pytest.mark.parametrize("arguments", ["[[1]], [1], backend='cuda'", "None, OnGpu()"])
def test_without_a_gpu_the_error_says_what_is_missing(arguments, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    program = f"""
import pliant
class OnGpu:
    def __dlpack_device__(self): return 2, 0
try: pliant.solve({arguments})
except RuntimeError as error: print(error)
"""
    message = run_python("-c", program)
    assert any(words in message for words in ("no CUDA backend", "driver", "needs a device"))


def test_mixed_devices_name_the_argument():
    class OnGpu:
        def __dlpack_device__(self):
            return 2, 0

    with pytest.raises(ValueError, match="Q is in host memory; expected it on cuda:0, like c"):
        pliant.solve(np.eye(2), OnGpu())


def test_device_arrays(capsys):
    """In a process of their own, since the emulator replaces the extension."""
    if not Path(os.environ.get("PLIANT_BUILD", ""), "tests/cuda/emulated").is_dir():
        pytest.skip("PLIANT_BUILD names no build with CUDA")
    report = run_python("-m", "pytest", "--quiet", ROOT / "tests/cuda/python", timeout=None)
    with capsys.disabled():
        print("\nDevice arrays:", *report.splitlines()[-2:])


def test_the_gpu_report_compares_and_says_where_it_ran(tmp_path, monkeypatch):
    if not Path(os.environ.get("PLIANT_BUILD", ""), "tests/cuda/emulated").is_dir():
        pytest.skip("PLIANT_BUILD names no build with CUDA")
    kept = {name: gpu_contenders.CONTENDERS[name] for name in ("Pliant", "Pliant, CPU")}
    monkeypatch.setattr(gpu_contenders, "CONTENDERS", kept)
    report = tmp_path / "report.md"
    assert gpu.main(["arm", "--count", "16", "--output", str(report)]) == 0
    text = report.read_text()
    assert "| `arm` | float32 | 0 |" in text
    assert "| `arm` | float64 | Pliant, CPU |" in text
    assert ("nothing on a GPU" in text) == ("it needs a GPU" in text) != ("| cuda |" in text)
