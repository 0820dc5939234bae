"""Turns the failures that a user can mend into a message and an exit code."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from irsexp.errors import InputError, RunError

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130
_BAD_PATH = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


@contextmanager
def reported_failures() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console cannot show θ
    try:
        try:
            yield
        finally:
            sys.stdout.flush()  # a closed pipe must show here, not as the interpreter exits
    except InputError as error:
        _exit(EXIT_BAD_INPUT, *error.problems)
    except RunError as error:
        _exit(EXIT_FAILED, str(error))
    except KeyboardInterrupt:
        _exit(EXIT_INTERRUPTED)
    except BrokenPipeError:
        _exit(EXIT_FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _exit(EXIT_BAD_INPUT if isinstance(error, _BAD_PATH) else EXIT_FAILED, f"{place}{error.strerror or error}")
    except MemoryError:
        _exit(EXIT_FAILED, "out of memory. Close other programs, or use fewer workers or smaller sizes.")


def _exit(code: int, *messages: str) -> NoReturn:
    for message in messages:
        print(f"error: {message}", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:  # drop what cannot be written, or the interpreter tries again and complains
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
