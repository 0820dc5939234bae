"""Results on standard output."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from irsexp.analysis.formats import csv_text, json_text
from irsexp.analysis.latex import latex_text
from irsexp.analysis.tables import Results
from irsexp.notes import warn
from irsexp.text import Table, printable, terminal_lines
from irsexp_tasks.columns import Key

SCREEN_COLUMNS = 80
_FEWEST_ROWS = 2


def print_results(results: Results, output_format: str, keys: Mapping[str, Key]) -> None:
    """Write the frame as `csv` or `json`, or its tables as `latex` or `table`."""
    if output_format == "table":
        for index, table in enumerate(results.tables):
            print(end="\n" if index else "")
            print_table(table)
        return
    if output_format == "csv":
        sys.stdout.write(csv_text(results.frame))
    else:
        print(json_text(results.frame) if output_format == "json" else latex_text(results.tables, keys))
    for warning in results.warnings:
        warn(warning)


def print_table(table: Table) -> None:
    """Write to standard output: fitted to a terminal, and one whole row a line anywhere else."""
    print(*_lines(table, shutil.get_terminal_size().columns if sys.stdout.isatty() else None), sep="\n", flush=True)


def screen_lines(
    summaries: Sequence[Results], commands: Sequence[str], height: int = 24, preferred: Sequence[Collection[str]] = ()
) -> list[str]:
    """Lay summaries out in 80 columns and about `height` lines. Each has a command that shows all its rows.

    Where not all rows fit, the points in the first group of `preferred` get the room, then those in the next.
    """
    lines: list[str] = []
    for results, command in zip(summaries, commands, strict=True):
        (table,), room = results.tables, (height + 1) // len(summaries) - 1
        ranks = [[point_id not in group for group in preferred] for point_id in results.shown_ids]
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        for shown in range(min(len(table.rows), max(room, _FEWEST_ROWS)), -1, -1):
            own = _lines(_some_rows(table, sorted(order[:shown])), SCREEN_COLUMNS)
            own[:1] = textwrap.wrap(own[0], SCREEN_COLUMNS)
            if len(own) + (shown < len(table.rows)) <= room or shown <= _FEWEST_ROWS:
                break
        lines += [*([""] if lines else []), *map(_within_screen, own)]
        if shown < len(table.rows):
            lines.append(f"  {command}")
    return lines


def _some_rows(table: Table, indices: Sequence[int]) -> Table:
    if len(indices) == len(table.rows):
        return table
    rest = f"The table shows only {len(indices)} of {len(table.rows):,} points. To see all:"
    return replace(table, rows=[table.rows[index] for index in indices], notes=[*table.notes, rest])


def _within_screen(line: str) -> str:
    """A heading of many keys is wrapped. A row that is still too wide is left whole, since each cell counts."""
    is_heading = len(line) > SCREEN_COLUMNS and " = " in line
    return textwrap.fill(line, SCREEN_COLUMNS, subsequent_indent="  ") if is_heading else line


def _lines(table: Table, width: int | None) -> list[str]:
    note_width = min(width or SCREEN_COLUMNS, SCREEN_COLUMNS)
    notes = [line for note in table.notes for line in textwrap.wrap(note, note_width, break_on_hyphens=False)]
    return [printable(table.title), "", *terminal_lines(table, width), "", *notes]
