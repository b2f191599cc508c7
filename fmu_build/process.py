"""Running a compiler as a child process."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from fmu_build.errors import BuildError


def run_tool(command: Sequence[str], folder: Path | None = None) -> tuple[int, str]:
    """Run a command without a shell. Return its exit status and everything that it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise BuildError(f"{command[0]} could not be started: {error.strerror}.") from error
    return done.returncode, done.stdout.strip()
