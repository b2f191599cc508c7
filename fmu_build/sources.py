"""Finding and reading Modelica files, however an editor has saved them."""

import codecs
import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmu_build.process import scratch_folder

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRING_OR_COMMENT = re.compile(r'"(?:\\.|[^"\\])*"|//[^\n]*|/\*.*?\*/', re.DOTALL)


def decode(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and normalise line ends. Other bytes become U+FFFD."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, errors="replace")
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def code_of(file: Path) -> str:
    """Return the text of a Modelica file without its strings and comments."""
    return _STRING_OR_COMMENT.sub(" ", decode(file.read_bytes()))


def modelica_files(file: Path) -> list[Path]:
    """List the files that loading `file` reads: itself, or its whole package."""
    return sorted(file.parent.rglob("*.mo")) if file.name == "package.mo" else [file]


@contextlib.contextmanager
def plain_copies(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Copy what loading `files` reads as plain UTF-8, and yield the copies of `files`."""
    with scratch_folder("fmu-modelica-") as scratch:
        copies = []
        for k, file in enumerate(files):
            folder = Path(scratch, str(k), file.parent.name)
            copies.append(folder / f"{file.stem}.mo")
            for member in modelica_files(file):
                copy = (folder / member.relative_to(file.parent)).with_suffix(".mo")
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(decode(member.read_bytes()).encode())
        yield copies
