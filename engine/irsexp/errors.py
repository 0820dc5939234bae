"""The failures that reach users as a message, without a traceback."""


class InputError(ValueError):
    """The input cannot be used. Each of its `problems` says where and how to fix it. Commands exit with 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished. Commands exit with 1."""


class ResumableError(RunError):
    """The workers were lost through no fault of the launch, so the same command goes on from where it stopped."""
