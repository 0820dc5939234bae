"""Messages for the user that are not results."""

import shlex
import sys
from contextlib import suppress


def note(text: str) -> None:
    """Write a line to standard error. A closed terminal or a full log file must not end a run."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def command_line(*words: object) -> str:
    """Return an irsexp command that can be pasted into a shell."""
    return shlex.join(["irsexp", *map(str, words)])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
