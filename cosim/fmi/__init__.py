"""Running FMUs. This package knows nothing of microgrids."""
