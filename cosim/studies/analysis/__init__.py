"""The linear analysis of a case."""
