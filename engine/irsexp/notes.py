"""Messages for the user that are not results."""

import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress


def note(text: str) -> None:
    """Write a line to standard error. A closed terminal or a full log file must not end a run."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def command_line(*words: object) -> str:
    """Return an irsexp command that can be pasted into a shell."""
    return " ".join(map(quoted, ["irsexp", *words]))


def quoted(word: object) -> str:
    """Return the text as one word for this system's shell. Windows' cmd knows only double quotes."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w+=:./\\-]+", text):
        return text
    # cmd fills in %NAME% even between quotes, so such a sign stands outside them, after cmd's escape character.
    pieces = text.split("%") if text.count("%") > 1 else [text]
    return "^%".join('"' + re.sub(r'(\\+)(?="|$)', r"\1\1", each).replace('"', '""') + '"' for each in pieces)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(texts: Sequence[str], most: int = 3) -> str:
    more = [f"and {len(texts) - most:,} more"] if len(texts) > most else []
    return "; ".join([*texts[:most], *more])
