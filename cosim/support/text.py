"""Lists in messages."""

from collections.abc import Sequence


def listing(items: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """Join the first `most` items, and count the rest."""
    text = separator.join(items[:most])
    if len(items) <= most:
        return text
    return f"{text}{separator.lstrip(',')}and {len(items) - most} more"
