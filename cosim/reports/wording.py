"""Free text, such as a label, made fit for a page or a plot."""

import functools
import unicodedata
from collections import Counter
from collections.abc import Sequence

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from pycontrol import Microgrid

_JOINERS = "\u200c\u200d"  # some scripts spell with these


def one_line(text: str, most: int = 200) -> str:
    """Replace line breaks and control characters by spaces, and cut out the middle if too long."""
    text = " ".join("".join(c if c.isprintable() or c in _JOINERS else " " for c in text).split())
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def full_title(grid: Microgrid, name: str, most: int = 200) -> str:
    """Return a part's label, followed by the name that the columns and the messages use."""
    title = one_line(grid.title(name), most) if name in grid.parts or name in grid.buses else ""
    return f"{title} ({name})" if title not in {"", name} else name


def plot_titles(grid: Microgrid, names: Sequence[str], most: int = 28) -> list[str]:
    """Return a distinct title for each part: its label, or its name if the font lacks a letter."""
    titles = [one_line(grid.title(name), most) for name in names]
    titles = [t if t and _can_draw(t) else name for t, name in zip(titles, names, strict=True)]
    counts = Counter(titles)
    pairs = zip(titles, names, strict=True)
    return [f"{title} ({name})" if counts[title] > 1 else title for title, name in pairs]


def literal(text: str) -> str:
    """Keep Matplotlib from reading mathematics into a text, or hiding it from a legend."""
    text = "".join(c if _can_draw(c) else ascii(c)[1:-1] for c in one_line(text))
    if text.startswith("_"):
        text = "\u200b" + text
    return text.replace("$", r"\$")


def _can_draw(text: str) -> bool:
    """Tell whether the font has every letter, and none of them is written from right to left.

    Not every version of Matplotlib can set such a script.
    """
    return all(
        _font().get_char_index(ord(c)) and unicodedata.bidirectional(c) not in {"R", "AL"}
        for c in text
    )


@functools.cache
def _font() -> FT2Font:
    return font_manager.get_font(font_manager.findfont("DejaVu Sans"))
