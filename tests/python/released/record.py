"""Records the importable Pliant as a release, in a new folder named by its version.

0.1.0 was recorded from a build of commit 77348b3, with NumPy 2.4 and SciPy 1.17.
"""

import json
import pickle
from pathlib import Path

from interface import MODULES, interface_of
from samples import contents_of, make_samples

import pliant


def write_by_lines(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(__file__).parent / pliant.__version__
    folder.mkdir()  # A record is never replaced.
    samples = make_samples()
    for name, sample in samples.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(sample))
    write_by_lines(
        folder / "contents.json", {name: contents_of(each) for name, each in samples.items()}
    )
    names = {name: entry for module in MODULES for name, entry in interface_of(module).items()}
    write_by_lines(folder / "interface.json", names)
