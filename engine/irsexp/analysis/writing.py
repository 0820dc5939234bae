"""Writing results: to standard output as text, CSV, JSON or LaTeX, and to a file that appears whole or not at all."""

import json
import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from irsexp.analysis.latex import latex_text
from irsexp.analysis.tables import Results
from irsexp.errors import InputError
from irsexp.notes import warn
from irsexp.text import Table, printable, terminal_lines
from irsexp_base.files import put_in_place
from irsexp_tasks.columns import Key

_FORMULA_START = r"^([\s]*[=+\-@]|[\t\r])"
SCREEN_COLUMNS = 80


def print_results(results: Results, output_format: str, keys: Mapping[str, Key]) -> None:
    print_in_format(results.frame, results.tables, output_format, keys)
    for warning in results.warnings if output_format != "table" else ():  # a table has them among its notes
        warn(warning)


def print_in_format(frame: pl.DataFrame, tables: Sequence[Table], output_format: str, keys: Mapping[str, Key]) -> None:
    """Write the frame as `csv` or `json`, or its tables as `latex` or `table`."""
    if output_format == "table":
        for index, table in enumerate(tables):
            print(end="\n" if index else "")
            print_table(table)
    elif output_format == "csv":
        sys.stdout.write(csv_text(frame))
    else:
        print(json_text(frame) if output_format == "json" else latex_text(tables, keys))


def print_table(table: Table) -> None:
    """Write to standard output: fitted to a terminal, and one whole row a line anywhere else."""
    print(*lines_of(table, shutil.get_terminal_size().columns if sys.stdout.isatty() else None), sep="\n", flush=True)


def lines_of(table: Table, width: int | None) -> list[str]:
    note_width = min(width or SCREEN_COLUMNS, SCREEN_COLUMNS)
    notes = [line for note in table.notes for line in textwrap.wrap(note, note_width, break_on_hyphens=False)]
    return [printable(table.title), "", *terminal_lines(table, width), "", *notes]


def csv_text(frame: pl.DataFrame, header: bool = True) -> str:
    """Return CSV, with lists as JSON. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    columns = [_as_cells(pl.nth(index), dtype).alias(str(index)) for index, dtype in enumerate(frame.dtypes)]
    names = pl.DataFrame([[re.sub(_FORMULA_START, r"'\1", name) for name in frame.columns]], orient="row")
    first_line = names.write_csv(include_header=False) if header else ""
    return first_line + frame.select(columns).write_csv(include_header=False)


def json_text(frame: pl.DataFrame) -> str:
    """Return the rows as JSON. It has no infinity, so such a value is the text "inf" or "-inf"."""
    return json.dumps([{name: _finite(value) for name, value in row.items()} for row in frame.to_dicts()], indent=2)


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_finite, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _as_cells(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.String:
        return column.str.replace(_FORMULA_START, "'${1}")
    if not dtype.is_nested():
        return column
    text = pl.struct(v=column).struct.json_encode().str.strip_prefix('{"v":').str.strip_suffix("}")
    return pl.when(column.is_not_null()).then(text)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Give a file that takes the place of `path` once it is complete."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".irsexp-{os.getpid()}.tmp")
    try:
        with draft.open("w+b") as file:
            yield file
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)
