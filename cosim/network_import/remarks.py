"""The remarks that tell the user how a case differs from the network that it came from."""

import dataclasses
from collections.abc import Iterable

from pycontrol.components.base import si
from pycontrol.rules import show

UNKNOWN = "unknown to the import, so the case may differ from the network that you mean"


def quoted(name: str) -> str:
    """Return a name from a user's file, in quotes unless it is one plain word."""
    return name if name.isidentifier() else show(name)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row", "2 rows" or "2 buses"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count} {noun}es" if noun.endswith(("s", "ch")) else f"{count} {noun}s"


def power_text(power: complex) -> str:
    """Write P + jQ, given in W and var, as in "3 kW and 1 kvar"."""
    terms = [si(value, unit) for value, unit in ((power.real, "W"), (power.imag, "var")) if value]
    return " and ".join(terms) or "0 W"


def listing(names: Iterable[object], most: int | None = 12) -> str:
    """Join distinct names with commas. Those beyond `most`, if it is given, are only counted."""
    texts = list(dict.fromkeys(map(str, names)))
    if most is None or len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most} more"


@dataclasses.dataclass
class _Group:
    """The elements that one remark is about, and the sum of their powers."""

    subjects: list[object] = dataclasses.field(default_factory=list)
    delivered: complex | None = None


class Remarks:
    """Collects remarks. Those with the same heading and text become one sentence.

    Parameters
    ----------
    notes
        Finished sentences, which come first.
    """

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._notes = list(notes)
        self._groups: dict[tuple[str, str], _Group] = {}

    def add(
        self, heading: str, subject: object, text: str, delivered: complex | None = None
    ) -> None:
        """Record a remark, which reads "heading: subject (power): text."

        Parameters
        ----------
        heading
            The kind of remark, such as "Assumed".
        subject
            The element, or a phrase that names it.
        text
            What was done, or why.
        delivered
            P + jQ that the subject delivers, in W and var. It is negative for a load.
        """
        group = self._groups.setdefault((heading, text), _Group())
        group.subjects.append(subject)
        if delivered is not None:
            group.delivered = (group.delivered or 0j) + delivered

    def leave_out(self, subject: object, why: str, delivered: complex | None = None) -> None:
        """Call `add` with the heading "Left out"."""
        self.add("Left out", subject, why, delivered)

    def approximate(self, subject: object, how: str, delivered: complex | None = None) -> None:
        """Call `add` with the heading "Approximated"."""
        self.add("Approximated", subject, how, delivered)

    def sentences(self, most: int | None = None) -> list[str]:
        """Return each remark as a sentence that names up to `most` subjects, or all of them."""
        sentences = list(self._notes)
        for (heading, text), group in self._groups.items():
            subjects = listing(group.subjects, most)
            if group.delivered is not None:
                subjects += f" ({_flow_text(group.delivered)})"
            sentences.append(f"{heading}: {subjects}: {text}.")
        return sentences


def _flow_text(delivered: complex) -> str:
    if not delivered:
        return "0 W"
    if (delivered.real or delivered.imag) > 0:
        return f"delivering {power_text(delivered)}"
    return f"drawing {power_text(-delivered)}"
