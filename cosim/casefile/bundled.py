"""The cases that ship with the package. This module imports no numerical library."""

from pathlib import Path

DEFAULT_CASE = "three-inverter"


def bundled_cases() -> dict[str, Path]:
    """Return each bundled case's file, by name."""
    return {
        path.stem: path for path in sorted((Path(__file__).parents[1] / "cases").glob("*.toml"))
    }
