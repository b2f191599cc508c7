"""The error that every failed build raises."""


class BuildError(Exception):
    """A model could not be compiled. The message names the cause and, if known, the remedy."""
