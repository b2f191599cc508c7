"""Warnings and errors about a case or a run, as data."""

import dataclasses
import logging
from collections.abc import Iterable, Sequence
from typing import Any, Literal

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Diagnostic:
    """Something that the user should know, and what can be done about it.

    Attributes
    ----------
    code
        A stable name for this kind of diagnostic, such as "overload".
    message
        What was found, in whole sentences.
    remedy
        The likely cause, and what to change.
    parts
        The names of the components or buses that it concerns.
    severity
        An "error" fails the run, and leads its verdict. A "warning" does neither. A "note"
        qualifies the verdict, and ends it.
    """

    code: str
    message: str
    remedy: str = ""
    parts: Sequence[str] = ()
    severity: Literal["note", "warning", "error"] = "warning"

    def __str__(self) -> str:
        return f"{self.message} {self.remedy.strip()}".strip()

    def as_json(self) -> dict[str, Any]:
        """Return it as an entry of a summary's "diagnostics"."""
        return dataclasses.asdict(self) | {"remedy": self.remedy.strip(), "parts": list(self.parts)}


def warning_texts(diagnostics: Iterable[Diagnostic]) -> list[str]:
    """Return the text of each warning among the diagnostics."""
    return [str(each) for each in diagnostics if each.severity == "warning"]


def log_warnings(diagnostics: Iterable[Diagnostic], subject: str | None = None) -> None:
    """Log each warning, after the name of its `subject` if one is given."""
    for text in warning_texts(diagnostics):
        _log.warning("%s", f"{subject}: {text}" if subject else text)
