"""Finds a grid file and decodes it, however an editor saved it."""

import difflib
import json
import os
import re
from pathlib import Path

from irsexp.errors import InputError
from irsexp.grid.limits import MAX_FILE_BYTES

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the bundled grids inside the package; a checkout holds them at its top.
_BUNDLED = _PACKAGE / "experiments" if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parents[1] / "experiments"

UNDECODED = re.compile("[\udc80-\udcff]")


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def bundled_grid(name: str) -> Path | None:
    return _BUNDLED / f"{name.lower()}.toml" if name.lower() in bundled_names() else None


def find_grid(path_or_name: str | os.PathLike[str]) -> Path:
    """A file wins over a bundled grid of the same name. `demo.toml` is a file's name, never a bundled grid's."""
    # Unlike Path's methods, these do not raise on an unknown ~user or a name that is too long.
    path = Path(os.path.expanduser(path_or_name))  # noqa: PTH111
    exists, is_folder = os.path.exists(path), os.path.isdir(path)  # noqa: PTH110, PTH112
    if exists and not is_folder:
        return path
    if bundled := bundled_grid(str(path_or_name)):
        return bundled
    if is_folder:
        raise InputError(f"{path} is a folder. Name a grid file, such as {path / 'grid.toml'}.")
    close = difflib.get_close_matches(path.name, [*bundled_names(), *_grids_beside(path)], n=1)
    hint = f"Did you mean {close[0]}?" if close else "`irsexp init` writes one."
    raise InputError(f"{path}: no such grid file. {hint} The bundled grids are: {', '.join(bundled_names())}.")


def shadowed_file_warning(path_or_name: str | os.PathLike[str]) -> str | None:
    """`power` is a bundled grid's name, also in a folder where the user keeps a `power.toml`."""
    name = os.fspath(path_or_name)
    own = next((each for each in _grids_beside(Path(name)) if each.lower() == f"{name.lower()}.toml"), None)
    if own is None or not bundled_grid(name) or Path(name).is_file():
        return None
    return f"this is the bundled grid {name}, and not your own {own} in this folder. To use yours, name it as {own}."


def _grids_beside(path: Path) -> list[str]:
    try:
        return [other.name for other in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        return []


def read_text(path: Path) -> str:
    """Return the text with Unix line ends. Bytes that are not UTF-8 remain as characters that `UNDECODED` finds."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the limit for a grid file is {MAX_FILE_BYTES:,} bytes. "
            "Write long axes as ranges, and keep channels in files of their own."
        )
    try:
        # JSON and TOML both start with ASCII, so the same marks tell UTF-8, UTF-16 and UTF-32 apart.
        text = data.decode(json.detect_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. A grid is TOML, saved as UTF-8; `irsexp init` writes one.")
    return re.sub("\r+\n?", lambda ends: "\n" * (1 if "\n" in ends[0] else len(ends[0])), text).strip("\ufeff\x1a")


def as_windows_text(text: str) -> str:
    """Read the bytes that were not UTF-8 as Western Windows text."""
    return UNDECODED.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
