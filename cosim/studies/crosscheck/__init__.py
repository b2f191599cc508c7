"""The crosscheck of the plant FMU against the Python model."""
