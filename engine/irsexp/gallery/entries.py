"""The gallery's data. A bundled grid belongs to it if `references/` holds a file of the same name."""

import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from irs_core.settings import Settings
from irsexp.errors import InputError
from irsexp.grid.files import bundled_grid, bundled_names
from irsexp.grid.keys import closest

Source = Literal["authors", "closed form", "recomputed"]
SOURCE_NAMES: dict[Source, str] = {
    "authors": "authors' stored result",
    "closed form": "closed form",
    "recomputed": "independent computation",
}


class Reference(Settings):
    at: dict[str, Any]  # with its panel's `where`, this picks one point of the grid
    value: float  # in the unit of its panel
    standard_error: float | None = None
    source: Source


class Panel(Settings):
    metric: str
    statistic: Literal["mean", "median"] = "mean"
    db: bool = False
    x: str
    where: dict[str, Any] = Field(default_factory=dict)
    references: tuple[Reference, ...]


class Entry(Settings):
    grid: Path
    description: str
    credit: str
    note: str = ""
    panels: tuple[Panel, ...]


def entry_names() -> list[str]:
    return [name for name in bundled_names() if (grid := bundled_grid(name)) and _references_of(grid).exists()]


def read_entry(name: str) -> Entry:
    grid, names = bundled_grid(name), entry_names()
    if grid is None or grid.stem not in names:
        guess = f" Did you mean {meant}?" if (meant := closest(name, names)) else ""
        raise InputError(f"{name} is not in the gallery.{guess} The gallery has: {', '.join(names)}.")
    return Entry(grid=grid, description=_read(grid)["description"], **_read(_references_of(grid)))


def _references_of(grid: Path) -> Path:
    return grid.parent / "references" / grid.name


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))
