"""From the bytes of a case file, as people's editors save them, to a TOML document."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fmu_build.sources import decode
from pycontrol import InputError
from pycontrol.rules import show

MAX_BYTES = 4 * 2**20

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_document(path: Path) -> dict[str, Any]:
    """Read and parse a TOML file."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"the file is larger than {MAX_BYTES // 2**20} MiB, the limit for a case.")
    if "\0" in (text := decode(content)):
        raise InputError("this is not a text file. A case is written in TOML.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problems = list(_syntax_problems(text))
        raise InputError(*problems or [f"this is not valid TOML: {str(error)[:200]}."]) from None


def to_number(text: str) -> float | int | None:
    """Read a plain number, or return None."""
    text = text.strip().replace("\u2212", "-")
    if re.fullmatch(r"[-+]?\d{1,20}", text, re.ASCII):
        return int(text)
    return float(text) if re.fullmatch(rf"{_NUMBER}|[-+]?(nan|inf)", text, re.ASCII) else None


def number_hint(text: str) -> str | None:
    """Say what is wrong with text that is nearly a number."""
    text = text.strip()
    if re.fullmatch(r"[-+]?[\d.]*\d,\d[\d,.]*([eE][-+]?\d+)?", text):
        return (
            f"{show(text)} has a comma, which could be a decimal comma or a separator. Write "
            "decimals with a point (0.23), thousands with nothing (10000) and lists in brackets."
        )
    if re.fullmatch(rf"(?>{_NUMBER})\s*[^\d\s.,_].*", text):
        return (
            f"{show(text)} has a unit after the number. Write the bare number in SI units, "
            "such as 1.35e-3 for 1.35 mH or 0.2 for 20 %."
        )
    return None


def _syntax_problems(text: str) -> Iterator[str]:
    """Explain each `key = value` line that fails to parse for a reason that is easy to name."""
    for count, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if not equals or len(line) > 500 or value.startswith(("[", "{", '"', "'")):
            continue
        try:
            tomllib.loads(f"key = {value}")
        except ValueError:
            if (number := to_number(value)) is not None:
                hint = f"TOML does not take {show(value)} as a number. Write {number!r}."
            elif value.lower() in {"true", "false"}:
                hint = f"write {value.lower()} in lower case."
            elif not value:
                hint = "the value is missing."
            else:
                hint = number_hint(value) or f'put {show(value)} in straight quotes ("...").'
            yield f"line {count}: {show(key)[1:-1]}: {hint}"
