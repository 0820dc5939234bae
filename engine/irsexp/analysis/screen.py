"""Summaries on one screen: as they are if they fit, and else as a matrix of a sweep against the schemes."""

import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from irsexp.analysis.keys import names_a_method
from irsexp.analysis.quantity import has_solver
from irsexp.analysis.statistics import LEVEL
from irsexp.analysis.tables import Results
from irsexp.analysis.writing import SCREEN_COLUMNS, lines_of
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, Table, terminal_lines

_FEWEST_ROWS = 4
_HALF_WIDTH = f"+/-\n{LEVEL}"


class _Form(NamedTuple):
    table: Table
    points: Sequence[Sequence[str]]  # the ids in each row


def screen_lines(
    run: StoredRun,
    summaries: Sequence[Results],
    commands: Sequence[str],
    height: int = 24,
    preferred: Sequence[Collection[str]] = (),
) -> list[str]:
    """Lay summaries out in 80 columns and about `height` lines. Each has a command that shows all its rows.

    Where not all rows fit, the points in the first group of `preferred` get the room, then those in the next.
    """
    lines: list[str] = []
    for results, command in zip(summaries, commands, strict=True):
        room, whole = (
            (height + 1) // len(summaries) - 1,
            _Form(results.tables[0], [[each] for each in results.shown_ids]),
        )
        own, shown = _fitted(whole, command, room, preferred)
        for rank, matrix in enumerate(_matrices(run, results) if shown < len(results.shown_ids) else ()):
            matrix_lines, in_matrix = _fitted(matrix, command, room, preferred, is_whole=False)
            if in_matrix > shown and (rank == 0 or in_matrix == len(results.shown_ids)):
                own, shown = matrix_lines, in_matrix
        lines += [*([""] if lines else []), *own]
    return lines


def _fitted(
    form: _Form, command: str, room: int, preferred: Sequence[Collection[str]], is_whole: bool = True
) -> tuple[list[str], int]:
    """Return the lines of as many rows as fit, and the number of points in those."""
    table, total = form.table, sum(map(len, form.points))
    ranks = [min([point_id not in group for group in preferred] for point_id in row) for row in form.points]
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    for count in range(min(len(order), max(room, _FEWEST_ROWS)), -1, -1):
        shown = sum(len(form.points[index]) for index in order[:count])
        more = [f"The table shows only {shown:,} of {total:,} points. To see all:"] if shown < total else []
        rows = [table.rows[index] for index in sorted(order[:count])]
        lines = lines_of(replace(table, rows=rows, notes=[*table.notes, *more]), SCREEN_COLUMNS)
        lines[:1] = textwrap.wrap(lines[0], SCREEN_COLUMNS)
        lines += [f"  {command}"] if more else [] if is_whole else [f"For more about each point: {command}"]
        if len(lines) <= room or count <= _FEWEST_ROWS:
            break
    return list(map(_within_screen, lines)), shown


def _within_screen(line: str) -> str:
    """Wrap a heading of many keys. A row that is still too wide is left whole, since each cell counts."""
    is_heading = len(line) > SCREEN_COLUMNS and " = " in line
    return textwrap.fill(line, SCREEN_COLUMNS, subsequent_indent="  ") if is_heading else line


def _matrices(run: StoredRun, results: Results) -> Iterator[_Form]:
    """Yield the matrices that are narrow enough, best first: with the methods as columns, and with intervals."""
    (table,) = results.tables
    keys = range(table.key_count)
    counts = {index: len({row[index] for row in table.rows}) for index in keys}
    varying = sorted((index for index in keys if counts[index] > 1), key=counts.__getitem__)
    methods = sorted(index for index in varying if names_a_method(run.keys[table.headers[index]]))
    for across in dict.fromkeys([tuple(methods), *((index,) for index in varying)]):
        for with_interval in (True, False) if 0 < len(across) < len(varying) else ():
            matrix = _matrix(run, results, across, with_interval and _HALF_WIDTH in table.headers)
            if max(map(len, terminal_lines(matrix.table))) <= SCREEN_COLUMNS:
                yield matrix
                break


def _matrix(run: StoredRun, results: Results, across: Sequence[int], with_interval: bool) -> _Form:
    """`across` are the table's key columns whose values become the matrix's columns."""
    (table,), statistic = results.tables, results.quantity.statistic
    down = [index for index in range(table.key_count) if index not in across]
    counted = "counted" if "counted" in results.frame else "solved"  # a plain summary of rates has only that one
    counts = {point_id: rest for point_id, *rest in results.frame.select("point_id", counted, "trials").rows()}
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    points: dict[tuple[str, ...], list[str]] = {}
    for row, point_id in zip(table.rows, results.shown_ids, strict=True):
        place = tuple(row[index] for index in down)
        column = ", ".join(row[index] for index in across)
        texts = dict(zip(table.headers[table.key_count :], row[table.key_count :], strict=True))
        cells.setdefault(place, {})[column] = _cell(texts, statistic, with_interval, *counts[point_id])
        points.setdefault(place, []).append(point_id)
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))
    rows = [[*place, *(row.get(column, "") for column in columns)] for place, row in cells.items()]

    interval = f" +/- its {LEVEL} interval" if with_interval else ""
    ended = "solved" if has_solver(run) else "counted"
    is_short = any(counts[point_id][0] < counts[point_id][1] for point_id in results.shown_ids)
    basis = f"It is over the {ended} trials, whose count is in brackets." if is_short else f"All trials were {ended}."
    note = f"A cell is the {statistic}{interval}. {basis}"
    note += " Less is better." if results.quantity.more_is_better is False else ""
    title = f"{table.title}, by {' and '.join(table.headers[index] for index in across)}"
    headers = [*(table.headers[index] for index in down), *map(_header, columns)]
    return _Form(Table(title, headers, rows, len(down), [note, *table.notes[1:]]), list(points.values()))


def _cell(texts: Mapping[str, str], statistic: str, with_interval: bool, counted: int, trials: int) -> str:
    interval = f" +/-{texts[_HALF_WIDTH]}" if with_interval and texts[_HALF_WIDTH] != MISSING else ""
    return texts[statistic] + interval + (f" ({counted}/{trials})" if counted < trials else "")


def _header(text: str) -> str:
    """Break a long name in two, at the space that is nearest to its middle."""
    spaces = [index for index, letter in enumerate(text) if letter == " "]
    if len(text) <= 14 or not spaces:
        return text
    middle = min(spaces, key=lambda index: abs(2 * index - len(text)))
    return f"{text[:middle]}\n{text[middle + 1 :]}"
