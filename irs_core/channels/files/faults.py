"""What is wrong with a grid's channels or code, and under which key."""

from typing import NamedTuple


class Fault(NamedTuple):
    key: tuple[str, ...]  # the path inside `[channels]`, from "channels"; or one scenario or method key
    message: str


class AttachmentError(ValueError):
    def __init__(self, *problems: Fault) -> None:
        super().__init__(*problems)
        self.problems = problems

    @property
    def key(self) -> tuple[str, ...]:
        return self.problems[0].key

    def __str__(self) -> str:
        return "\n".join(f"{'.'.join(key)}: {message}" for key, message in self.problems)
