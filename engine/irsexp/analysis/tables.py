"""Summaries and comparisons as tables for people: rounded, with their notes."""

from __future__ import annotations

import math
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from irsexp.analysis.compare import DIFFERENCE, DIFFERENCE_WITH_OUTAGE, GAIN, GAIN_WITH_OUTAGE
from irsexp.analysis.formats import csv_text, json_text
from irsexp.analysis.keys import table_keys
from irsexp.analysis.latex import latex_text
from irsexp.analysis.pairing import Pairing
from irsexp.analysis.selection import settings_text
from irsexp.analysis.statistics import LEVEL, Interval
from irsexp.analysis.summary import UNSOLVED_STATUSES
from irsexp.text import MISSING, Table, printable, terminal_lines, value_text

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_NOTE_WIDTH = 80
_MISSES_COUNT = "With a CSI error, a trial that misses a threshold on the true channel still counts as solved."


def print_results(frame: pl.DataFrame, tables: Sequence[Table], output_format: str) -> None:
    """Write the frame as `csv` or `json`, or its tables as `latex` or `table`."""
    if output_format == "csv":
        sys.stdout.write(csv_text(frame))
    elif output_format == "json":
        print(json_text(frame))
    elif output_format == "latex":
        print(latex_text(tables))
    else:
        for index, table in enumerate(tables):
            print(end="\n" if index else "")
            print_table(table)


def print_table(table: Table) -> None:
    """Write to standard output: fitted to a terminal, and one whole row a line anywhere else."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    note_width = min(width or _NOTE_WIDTH, _NOTE_WIDTH)
    notes = [line for note in table.notes for line in textwrap.wrap(note, note_width, break_on_hyphens=False)]
    print(printable(table.title), "", *terminal_lines(table, width), "", *notes, sep="\n", flush=True)


def summary_table(run: StoredRun, summary: pl.DataFrame) -> Table:
    keys = table_keys(run)
    digits = decimals_for(summary["mean_bps_hz"].to_list())
    with_csi = "mean_designed_bps_hz" in summary.columns
    headers = [*keys, "solved", "mean", f"+/-\n{LEVEL}", "with\noutage", "gap\n%"]
    notes = [
        f"The mean and its {LEVEL} interval are over solved trials; with outage, an unsolved trial counts as 0. "
        "The gap is how far the designed rate is below its upper bound."
    ]
    if with_csi:
        headers += ["designed\nmean", "energy\nmiss %", "D2D\nmiss %"]
        notes.append("The designed mean is on the estimated channel; a miss is a threshold missed on the true one.")
        notes.append(_MISSES_COUNT)
    rows = [
        [value_text(row[key]) for key in keys]
        + _summary_cells(row, digits)
        + (_csi_cells(row, digits) if with_csi else [])
        for row in summary.iter_rows(named=True)
    ]
    title = f"{run.name}: max-min rate in bps/Hz, seed {run.seed}"
    return Table(title, headers, rows, len(keys), [*notes, *_status_notes(summary)])


def _summary_cells(row: Mapping[str, Any], digits: int) -> list[str]:
    return [
        f"{row['solved']}/{row['trials']}",
        number(row["mean_bps_hz"], digits),
        number(Interval(None, row["ci_low"], row["ci_high"]).half_width, digits),
        number(row["mean_with_outage_bps_hz"], digits),
        number(row["gap_percent"], 1),
    ]


def _csi_cells(row: Mapping[str, Any], digits: int) -> list[str]:
    shares = (row["energy_outage_share"], row["d2d_outage_share"])
    return [number(row["mean_designed_bps_hz"], digits), *(number(share and 100 * share, 1) for share in shares)]


def _status_notes(summary: pl.DataFrame) -> list[str]:
    notes = []
    counts = {status: summary[status].sum() for status in UNSOLVED_STATUSES}
    if any(counts.values()):
        notes.append(f"Unsolved: {', '.join(f'{count} {status}' for status, count in counts.items() if count)}.")
    if stopped_early := summary["stopped_early"].sum():
        notes.append(f"The solver stopped before converging in {stopped_early} of the solved trials.")
    return notes


def comparison_tables(
    run: StoredRun, pairing: Pairing, comparison: pl.DataFrame, other: StoredRun | None = None
) -> list[Table]:
    """Return one table over the trials that both sides solved, and one over all that both ran."""
    keys = table_keys(run)
    digits = decimals_for(comparison["baseline_mean_bps_hz"].to_list())
    subject, baseline = run.name, settings_text(pairing.baseline)
    if other:
        subject, baseline = str(run.folder), f"{other.folder} ({baseline})" if baseline else str(other.folder)
    remarks = [f"Left out for want of a baseline: {pairing.unpaired} of the points."] if pairing.unpaired else []
    if any(point.parameters["csi_error"] for pair in pairing.pairs for point in pair):
        remarks.append(f"{_MISSES_COUNT} The summary has their share.")

    def table(basis: str, count: str, difference: Sequence[str], gain: Sequence[str], note: str) -> Table:
        rows = [
            [
                *(value_text(row[key]) for key in keys),
                str(row[count]),
                number(row[difference[0]], digits, "+"),
                number(Interval(*(row[name] for name in difference)).half_width, digits),
                interval_text(Interval(*(row[name] for name in gain)), 1),
            ]
            for row in comparison.iter_rows(named=True)
        ]
        headers = [*keys, "trials", "diff.\nbps/Hz", f"+/-\n{LEVEL}", f"gain %\n[{LEVEL} interval]"]
        return Table(f"{subject} against {baseline}: {basis}", headers, rows, len(keys), [note, *remarks])

    return [
        table("trials that both solved", "both_solved", DIFFERENCE, GAIN, "Both sides of a trial saw the same draw."),
        table("with outage", "trials", DIFFERENCE_WITH_OUTAGE, GAIN_WITH_OUTAGE, "An unsolved trial counts as 0."),
    ]


def decimals_for(values: Sequence[float | None]) -> int:
    """Three decimals, or as many as show three digits of the smallest rate."""
    smallest = min((abs(value) for value in values if value), default=1.0)
    return min(max(3, 2 - math.floor(math.log10(smallest))), 12)


def number(value: float | None, digits: int, sign: str = "") -> str:
    return MISSING if value is None or not math.isfinite(value) else f"{value:{sign}z.{digits}f}"


def interval_text(interval: Interval, digits: int) -> str:
    """Return a signed estimate with its limits.

    >>> interval_text(Interval(1.0, -0.25, 2.25), 2)
    '+1.00 [-0.25, 2.25]'
    """
    limits = "" if interval.low is None else f" [{number(interval.low, digits)}, {number(interval.high, digits)}]"
    return number(interval.mean, digits, "+") + limits
