"""From the bytes of a case file, as people's editors save them, to a TOML document."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.casefile.units import comma_hint, split_quantity, to_number
from fmu_build.sources import decode
from pycontrol import InputError
from pycontrol.rules import show

MAX_BYTES = 4 * 2**20

_UNDECODABLE = "\ufffd"


def read_text(path: Path, max_bytes: int, what: str, form: str) -> str:
    """Read a text file. A byte that cannot be decoded becomes U+FFFD.

    `what` and `form` name the kind of file and its format in messages, such as "case" and "TOML".
    """
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(content) > max_bytes:
        raise InputError(
            f"the file is larger than {max_bytes // 2**20} MiB, the limit for a {what}."
        )
    if "\0" in (text := decode(content)):
        raise InputError(f"this is not a text file. A {what} is written in {form}.")
    return text


def read_document(path: Path) -> dict[str, Any]:
    """Read and parse a TOML file."""
    text = read_text(path, MAX_BYTES, "case", "TOML")
    try:
        document = tomllib.loads(text)
        is_garbled = _UNDECODABLE in text and repr(
            tomllib.loads(text.replace(_UNDECODABLE, "?"))
        ) != repr(document)
    except (ValueError, RecursionError) as error:
        problems = list(_syntax_problems(text))
        raise InputError(*problems or [f"this is not valid TOML: {str(error)[:200]}."]) from None
    if is_garbled:
        raise InputError(*_code_page_problems(text))
    return document


def _code_page_problems(text: str) -> Iterator[str]:
    """Report the lines with characters that are not UTF-8, which only comments may have."""
    lines = [
        (count, line) for count, line in enumerate(text.split("\n"), 1) if _UNDECODABLE in line
    ]
    in_values = [
        pair for pair in lines if re.match(rf"""([^#]*|[^#]*["'].*){_UNDECODABLE}""", pair[1])
    ]
    for count, line in in_values or lines:
        yield (
            f"line {count}: {show(line.strip())} has a character that is not UTF-8, and its code "
            "page cannot be told. Save the file as UTF-8."
        )


def _syntax_problems(text: str) -> Iterator[str]:
    """Explain each `key = value` line that fails to parse for a reason that is easy to name."""
    for count, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        items = value[1:-1].split(",") if value.startswith("[") and value.endswith("]") else []
        value = next((item.strip() for item in items if split_quantity(item)), value)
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
            elif split_quantity(value):
                hint = f"a number with a unit needs quotes. Write {show(value)}."
            else:
                hint = comma_hint(value) or f'put {show(value)} in straight quotes ("...").'
            yield f"line {count}: {show(key)[1:-1]}: {hint}"
