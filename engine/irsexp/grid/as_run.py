"""The grid that a launch really ran: its file with the overrides written in."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from irsexp.grid.draft import Draft, read_draft
from irsexp.grid.keys import POINT_TABLES, TOP
from irsexp.grid.overrides import apply_overrides, plain
from irsexp.grid.plot import PLOT
from irsexp.grid.problems import Problems
from irsexp.grid.toml_text import parse
from irsexp.store.manifest import Launch, Manifest


def grid_as_run(manifest: Manifest) -> str:
    """Return the last launch's grid as TOML, with its `--set` and `--trials`. It opens no file of the user's."""
    launch = next(launches_with_a_grid(manifest.launches), None)
    return with_overrides(launch.grid_text, launch.overrides) if launch else manifest.grid_text


def launches_with_a_grid(launches: Sequence[Launch]) -> Iterator[Launch]:
    """Go through the launches that read a grid, the latest first. A merge stands for those that it took in."""
    for launch in reversed(launches):
        if launch.mode == "merge":
            yield from launches_with_a_grid(launch.merged)
        elif launch.grid_text:
            yield launch


def with_overrides(text: str, overrides: Mapping[str, object], channels: Mapping[str, Any] | None = None) -> str:
    """Return a grid that needs no overrides, and has these `channels` if any. Only an unchanged one keeps comments."""
    if not overrides and channels is None:
        return text
    problems = Problems(Path("the run's grid"))
    draft = read_draft(parse(text, problems), problems)
    apply_overrides(draft, overrides, problems)
    problems.raise_any()
    tables = _tables(draft) | ({} if channels is None else {"channels": channels})
    return tomli_w.dumps(plain(tables, {}))


def _tables(draft: Draft) -> dict[str, Any]:
    tables = {
        table: {name.removeprefix(f"{table}."): value for name, value in draft.fixed_in(table).items()}
        for table in (*POINT_TABLES, "precision", PLOT)
    }
    tables["schemes"] = draft.schemes
    # The order of the axes is that of the points, and only a list of tables keeps it beside a zipped one.
    is_zipped = any(len(axis) > 1 for axis in draft.axes)
    tables["sweep"] = {"zip": draft.axes} if is_zipped else {name: axis[name] for axis in draft.axes for name in axis}
    tables["channels"] = draft.tables.get("channels", ("", {}))[1]
    return draft.fixed_in(TOP) | {name: table for name, table in tables.items() if table}
