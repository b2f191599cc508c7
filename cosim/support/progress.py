"""Progress bars on standard error."""

from typing import Any

from tqdm import tqdm


def progress_bar(total: float, unit: str, enabled: bool, *, done: float = 0) -> Any:
    """Make a bar that shows on a terminal only, and leaves no line behind."""
    return tqdm(
        total=total,
        initial=done,
        disable=None if enabled else True,
        leave=False,
        bar_format="{l_bar}{bar}| {n:.4g} of {total:.4g} " + unit + " [{elapsed}<{remaining}]",
    )
