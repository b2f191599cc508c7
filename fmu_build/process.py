"""Running a compiler as a child process, in a folder of its own."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fmu_build.errors import BuildError


@contextlib.contextmanager
def scratch_folder(prefix: str) -> Iterator[Path]:
    """Yield a temporary folder, under the path by which other programs will name it.

    On macOS the plain path holds a link, and on Windows a shortened name. There, a virus scanner
    can also hold a new file for a moment, which is no reason for a build to fail.
    """
    with tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True) as folder:
        yield Path(folder).resolve()


def run_tool(
    command: Sequence[str], folder: Path | None = None, environment: Mapping[str, str] | None = None
) -> tuple[int, str]:
    """Run a command without a shell. Return its exit status and everything that it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=environment,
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
