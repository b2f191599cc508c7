"""The errors that bad input and failed designs raise."""


class InputError(ValueError):
    """The input cannot be used.

    Parameters
    ----------
    *problems
        One message for each mistake that was found. They are kept in the attribute `problems`.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class DesignError(InputError):
    """The input is well formed, but has no operating point or no solvable design."""
