"""A warm `cosim run` beside that of another version. It takes about a minute.

python benchmarks/startup.py [--against FOLDER or COMMIT]

By default, the other version is the last commit.
Each version has its own cache, and its bytecode from a first run that is not timed. POSIX only.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tables import medians, print_machine, print_table

ROOT = Path(__file__).resolve().parents[1]
# What no change to cosim can spare a run that returns a DataFrame and draws its plots
LIBRARIES = "import casadi, fmpy, matplotlib.figure, networkx, pandas, scipy.sparse.linalg"


def cpu_seconds(source: Path, scratch: Path, *arguments: str) -> float:
    """Run Python on the packages in `source`, and return its user and system time."""
    scratch.mkdir(exist_ok=True)
    if scratch.name == "new":
        for report in scratch.glob("cache/*.report"):
            report.unlink()
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(scratch.parent / "bytecode"),
        "COSIM_CACHE": str(scratch / "cache"),
        "COSIM_COMPILER": "embedded",
        "OPENBLAS_NUM_THREADS": "1",
    }
    before = os.times()
    command = [sys.executable, "-P", *arguments]
    subprocess.run(command, cwd=scratch, env=environment, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before[2] - before[3]


def checkout(version: str, folder: Path) -> Path:
    """Return a folder with that version's source."""
    if Path(version, "cosim").is_dir():
        return Path(version).resolve()
    archive = subprocess.run(["git", "archive", version], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"{version} is neither a checkout of cosim nor a commit of this repository.")
    folder.mkdir()
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="HEAD")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        scratch, run = Path(name), ("-m", "cosim", "run")
        other = checkout(arguments.against, scratch / "source")
        commands = {
            "the other version": (other, scratch / "other", *run),
            "this one": (ROOT, scratch / "this", *run),
            "this one, with rows that it has not drawn yet": (ROOT, scratch / "new", *run),
            "importing the libraries alone": (
                ROOT,
                scratch / "this",
                "-c",
                f"import gc; gc.disable(); {LIBRARIES}; gc.freeze()",
            ),
        }
        measures = {key: functools.partial(cpu_seconds, *words) for key, words in commands.items()}
        medians(measures, 1)
        times = medians(measures, arguments.repeats)
    rows = [(key, seconds, seconds / times["the other version"]) for key, seconds in times.items()]
    print_table("A warm cosim run", ["Version", "Median (CPU s)", "Over the other"], rows)


if __name__ == "__main__":
    main()
