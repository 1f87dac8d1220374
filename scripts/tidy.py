"""Runs clang-tidy on the sources of a configured build: `tidy.py BUILD [PATH_PREFIX...]`."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
KEPT_FLAGS = ("-I", "-D", "-m", "-isystem", "-include")


def flags_of(command: str, stubs: Path) -> list[str]:
    """What Clang needs of a command line that was written for GCC or nvcc."""
    words = shlex.split(command)
    flags = ["-std=c++20"]
    for before, word in pairwise(words):
        if word.startswith(KEPT_FLAGS) or before in KEPT_FLAGS:
            flags += word.split("=", 1) if word.startswith("-isystem=") else [word]
    nvcc = next((word for word in words if Path(word).name == "nvcc"), None)
    if nvcc:
        toolkit = Path(shutil.which(nvcc) or nvcc).resolve().parent.parent
        flags += ["-xcuda", "--cuda-host-only", f"--cuda-path={toolkit}"]
        flags += [f"-isystem{toolkit}/include/cccl", f"-isystem{stubs}"]
        flags += ["-Wno-unknown-cuda-version"]
    return flags


def main(build: Path, prefixes: list[str]) -> int:
    commands: dict[Path, str] = {}  # A file that is built several ways is checked once.
    for entry in json.loads((build / "compile_commands.json").read_text()):
        path = Path(entry["file"])
        if path.is_relative_to(ROOT):
            relative = path.relative_to(ROOT)
            ours = not relative.parts[0].startswith((".", "build"))
            if ours and str(relative).startswith(tuple(prefixes) or ""):
                commands.setdefault(relative, entry["command"])

    cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as stubs, ThreadPoolExecutor(cores) as pool:
        Path(stubs, "texture_fetch_functions.h").touch()  # Clang includes it; CUDA 13 has none.

        def passes(path: Path) -> bool:
            flags = flags_of(commands[path], Path(stubs))
            command = ["clang-tidy-22", "--quiet", str(path), "--", *flags]
            done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
            print(
                f"{path}\n{done.stdout}{done.stderr if done.returncode else ''}", end="", flush=True
            )
            return done.returncode == 0

        verdicts = list(pool.map(passes, commands))
    print(f"clang-tidy: {sum(verdicts)} of {len(verdicts)} files are clean")
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
