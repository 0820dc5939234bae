"""Writes the grid that a new user starts from."""

import re
from contextlib import suppress
from pathlib import Path

from irsexp.errors import InputError
from irsexp.grid.files import bundled_grid, bundled_names
from irsexp.grid.problems import as_toml
from irsexp.grid.schema import schema_text

SCHEMA_FILE = "irsexp.schema.json"


def write_starter(path: Path, bundled_name: str | None = None) -> Path:
    return write_grid(path, _starter_text(path) if bundled_name is None else _bundled_text(bundled_name))


def write_grid(path: Path, text: str) -> Path:
    """Write a new grid at `path`, and the schema that it names unless that is there already."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        _create(path, f"#:schema ./{SCHEMA_FILE}\n{text}")
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is. Give another name: irsexp init other.toml") from None
    with suppress(FileExistsError):
        _create(path.with_name(SCHEMA_FILE), schema_text())
    return path


def _starter_text(path: Path) -> str:
    template = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    name = "".join(char if char.isprintable() else "-" for char in path.stem[:200])
    return re.sub('^name = "grid"', lambda _: f"name = {as_toml(name)}", template, flags=re.MULTILINE)


def _bundled_text(name: str) -> str:
    source = bundled_grid(name)
    if source is None:
        raise InputError(f"--from {name}: no such bundled grid. Choose one of: {', '.join(bundled_names())}.")
    return source.read_text(encoding="utf-8")


def _create(path: Path, text: str) -> None:
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()  # half a file would block the next attempt
        raise
