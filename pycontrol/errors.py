"""The errors that bad input and failed designs raise."""


class InputError(ValueError):
    """The input cannot be used. `problems` has one sentence for each mistake that was found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class DesignError(InputError):
    """The input is well formed, but has no operating point or no solvable design."""
