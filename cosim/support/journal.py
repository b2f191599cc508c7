"""A file of finished jobs that survives a kill at any moment."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from cosim.support.storage import writing_to


class Journal:
    """One JSON line for each job. With no path, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def read(self) -> dict[str, Any]:
        """Return the entries by key. A line that a kill or a full disk cut short is skipped."""
        entries: dict[str, Any] = {}
        if self._path and self._path.is_file():
            for line in self._path.read_bytes().splitlines():
                with contextlib.suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    entries[entry["key"]] = entry["value"]
        return entries

    def add(self, key: str, value: Any) -> None:
        """Append an entry, and wait until it is on the disk."""
        if self._path is None:
            return
        with writing_to(self._path):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+b") as file:
                file.seek(max(file.tell() - 1, 0))
                lead = b"" if file.read(1) in {b"", b"\n"} else b"\n"
                file.write(lead + json.dumps({"key": key, "value": value}).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
