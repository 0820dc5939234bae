"""Summaries and comparisons as tables for people: rounded, with their notes."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import polars as pl

from irsexp.analysis.caveats import (
    change_warnings,
    code_mark,
    left_out_warnings,
    other_shards_notes,
    pairing_note,
    points_of_other_shards,
)
from irsexp.analysis.compare import DIFFERENCE, DIFFERENCE_WITH_OUTAGE, GAIN, GAIN_WITH_OUTAGE, Comparison
from irsexp.analysis.keys import table_keys
from irsexp.analysis.quantity import UNSOLVED, Quantity, has_solver
from irsexp.analysis.selection import settings_text
from irsexp.analysis.standing import Standing, percent_text
from irsexp.analysis.statistics import LEVEL, Interval
from irsexp.analysis.summary import MEAN, MEAN_WITH_OUTAGE, Summary
from irsexp.notes import counted
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, Table, printable, value_text
from irsexp_tasks.point import Point

Rounding = Callable[[Iterable[float | None]], str]  # from a table's means to the format of its numbers

_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-3, 1e6


Cells = dict[str, list[str]]  # by header

GAIN_NAMES = {True: "gain", False: "saving", None: "change"}  # by whether more is better
_SENSES = {True: "", False: " Less is better, so a difference below 0 is a saving.", None: ""}


def in_decimals(means: Iterable[float | None]) -> str:
    """Return the format with three decimals, or as many as show three digits of the smallest mean."""
    smallest = min((abs(mean) for mean in means if mean), default=1.0)
    return f".{min(max(3, 2 - math.floor(math.log10(smallest))), 12)}f"


def in_any_size(means: Iterable[float | None]) -> str:
    """Return the format of `in_decimals`, or powers of ten where decimals would be hard to count."""
    sizes = [abs(mean) for mean in means if mean]
    return in_decimals(sizes) if all(_SMALLEST_PLAIN <= size < _LARGEST_PLAIN for size in sizes) else ".3e"


@dataclass(frozen=True)
class Results:
    """A summary or a comparison, in every form that it is shown in."""

    quantity: Quantity
    frame: pl.DataFrame
    tables: Sequence[Table]
    warnings: Sequence[str]  # the tables have them among their notes; the frame cannot
    shown_ids: Sequence[str]  # the point of each row of the tables; the frame may have more


def summary_results(summary: Summary, rounding: Rounding = in_any_size) -> Results:
    run, quantity, frame = summary.run, summary.quantity, summary.frame
    form, intervals = number_form(summary, rounding), _intervals(frame, MEAN)
    counts = [f"{solved}/{trials}" for solved, trials in frame.select("solved", "trials").rows()]
    cells = {"solved" if has_solver(run) else "trials\nok": counts}
    if (left_out := frame["solved"] - frame["counted"]).sum():
        cells["left\nout"] = list(map(str, left_out))
    if quantity.counts_events:
        cells["events"] = list(map(str, frame["events"]))
    cells[quantity.statistic] = _estimates(intervals, quantity, form)
    cells |= _limit_cells(intervals, quantity, form)
    if quantity.unsolved_value is not None:
        cells["with\noutage"] = _estimates(_intervals(frame, MEAN_WITH_OUTAGE), quantity, form)
    cells |= _mark_cells("code", run, summary.points)
    standing = Standing.of(summary)
    cells |= _cells_if_any("remark", [point.remark for point in standing.points.values()])
    caveats = [*standing.of_trials(), *standing.of_estimates(), *standing.of_rankings()]
    warnings = [*left_out_warnings(frame, quantity), *change_warnings(run, summary.points)]
    warnings += [caveat.warning for caveat in caveats]
    title = f"{run.name}: {quantity.name}{quantity.unit and f' in {quantity.unit}'}, seed {run.seed}"
    notes = [_basis(summary), *_no_spread_notes(frame, "counted", MEAN), *_status_notes(frame, run), *warnings]
    table = _table(title, run, summary.points, cells, notes)
    return Results(quantity, frame.hstack(standing.columns), [table], warnings, frame["point_id"].to_list())


def number_form(summary: Summary, rounding: Rounding) -> str:
    quantity, frame = summary.quantity, summary.frame
    if quantity.db:
        return ".2f"
    if quantity.counts_events:
        return rounding(mean or high for mean, high in frame.select("mean", "ci_high").rows()).replace("3e", "2e")
    return rounding(frame["mean"])


def comparison_results(comparison: Comparison, rounding: Rounding = in_any_size) -> Results:
    """Make a table over the trials that both sides solved, and one over all if unsolved trials count there."""
    pairing, quantity, frame = comparison.pairing, comparison.quantity, comparison.frame
    run, other = pairing.run, pairing.other
    points, partners = ([pair[side] for pair in pairing.pairs] for side in (0, 1))
    sizes = frame["baseline_mean"].to_list() + (frame["ci_high"].to_list() if quantity.counts_events else [])
    form = ".2f" if quantity.db else rounding(sizes).replace("3e", "2e")
    subject, baseline = run.name, settings_text(pairing.baseline)
    if other:
        subject, baseline = str(run.folder), f"{other.folder} ({baseline})" if baseline else str(other.folder)
    warnings = comparison.warnings()
    unpaired = f"Not shown: {counted(pairing.unpaired, 'point')} with no matching baseline point."
    remarks = [unpaired] if pairing.unpaired else []
    of_medians = ["The table has the median of the trials' differences, and of their ratios."] * quantity.median

    def table(basis: str, count: str, difference: Sequence[str], gain: Sequence[str], note: str) -> Table:
        intervals, unit = _intervals(frame, difference), "dB" if quantity.db else quantity.unit
        gain_header = f"{GAIN_NAMES[quantity.more_is_better]} %\n[{LEVEL} interval]"
        cells = {
            "trials": list(map(str, frame[count])),
            f"diff.\n{unit}".strip(): [number(interval.mean, form, "+") for interval in intervals],
            **_limit_cells(intervals, quantity, form),
            gain_header: [interval_text(interval, 1) for interval in _intervals(frame, gain)],
            **_mark_cells("code", run, points),
            **_mark_cells("baseline\ncode", other or run, partners),
        }
        notes = [note, *of_medians, *_no_spread_notes(frame, count, difference), *remarks, *warnings]
        return _table(f"{subject} against {baseline}: {basis}", run, points, cells, notes)

    basis = "trials that both solved" if has_solver(run) else "trials that are ok on both sides"
    paired = pairing_note(pairing.by_run) + _SENSES[quantity.more_is_better]
    tables = [table(basis, "counted", DIFFERENCE, GAIN, paired)]
    if quantity.unsolved_value is not None and (frame["both_solved"] < frame["trials"]).any():
        note = f"An unsolved trial counts as {quantity.unsolved_text}."
        tables.append(table("with outage", "counted_with_outage", DIFFERENCE_WITH_OUTAGE, GAIN_WITH_OUTAGE, note))
    results = Results(quantity, frame, tables, [*remarks, *warnings], frame["point_id"].to_list())
    ours, theirs = points_of_other_shards(run), points_of_other_shards(other or run)
    apart = {point.point_id for point, partner in pairing.pairs if point.point_id in ours or partner.point_id in theirs}
    return without_other_shards(results, apart)


def with_standings(results: Results, ours: Standing, theirs: Standing) -> Results:
    """Say in each row of a comparison what casts doubt on its point, and on its baseline."""
    frame, sides = results.frame, {"": ("point_id", ours), "baseline": ("baseline_point_id", theirs)}
    row_of, cells = {point_id: row for row, point_id in enumerate(frame["point_id"])}, Cells()
    for side, (column, standing) in sides.items():
        points = [standing.points[point_id] for point_id in frame[column]]
        shown = [points[row_of[point_id]] for point_id in results.shown_ids]
        if any(point.missed_share for point in shown):
            shares = [MISSING if each.missed_share is None else percent_text(each.missed_share) for each in shown]
            cells[f"{side or 'constraint'}\nmiss %"] = shares
        cells |= _cells_if_any(f"{side}\nremark".strip(), [point.remark for point in shown])
        if any(point.missed_share is not None for point in points):
            name = f"{side}_missed_share".lstrip("_")
            frame = frame.with_columns(pl.Series(name, [point.missed_share for point in points], pl.Float64))
    caveats = [caveat for each in (ours, theirs) for caveat in (*each.of_trials(), *each.of_estimates())]
    warnings = list(dict.fromkeys(caveat.warning for caveat in caveats))
    tables = [replace(with_cells(table, cells), notes=[*table.notes, *warnings]) for table in results.tables]
    return replace(results, frame=frame, tables=tables, warnings=[*results.warnings, *warnings])


def without_other_shards(results: Results, point_ids: Collection[str]) -> Results:
    """Take these points out of the tables. The frame keeps a row for every point."""
    kept = [index for index, point_id in enumerate(results.shown_ids) if point_id not in point_ids]
    notes = other_shards_notes([point_id for point_id in results.shown_ids if point_id in point_ids])
    tables = [
        replace(table, rows=[table.rows[index] for index in kept], notes=[*table.notes, *notes])
        for table in results.tables
    ]
    return replace(results, tables=tables, shown_ids=[results.shown_ids[index] for index in kept])


def with_cells(table: Table, cells: Mapping[str, Sequence[str]]) -> Table:
    rows = [[*row, *(column[index] for column in cells.values())] for index, row in enumerate(table.rows)]
    return replace(table, headers=[*table.headers, *cells], rows=rows)


def number(value: float | None, form: str, sign: str = "") -> str:
    """Write a number in a format. What rounds to 0 has no sign."""
    if value is None or not math.isfinite(value):
        return MISSING
    plain = f"{value:z{form}}"
    return f"{value:{sign}{form}}" if float(plain) else plain


def limits_text(interval: Interval, form: str) -> str:
    """Write an interval as [low, high]. In dB, a lower limit of 0 or less is -inf.

    >>> limits_text(Interval(2.0, 1.9999, 2.0001), ".2f")
    '[1.99, 2.01]'
    """
    if interval.high is None:
        return MISSING
    low, high = "-inf" if interval.low is None else number(interval.low, form), number(interval.high, form)
    if low == high != MISSING and interval.low is not None:  # rounding must not take the interval's width away
        low, high = (
            number(float(Decimal(limit).quantize(Decimal(high), towards)), form)
            for limit, towards in ((interval.low, ROUND_FLOOR), (interval.high, ROUND_CEILING))
        )
    return f"[{low}, {high}]"


def interval_text(interval: Interval, digits: int) -> str:
    """Return a signed estimate with its limits.

    >>> interval_text(Interval(1.0, -0.25, 2.25), 2)
    '+1.00 [-0.25, 2.25]'
    """
    limits = "" if interval.low is None else f" {limits_text(interval, f'.{digits}f')}"
    return number(interval.mean, f".{digits}f", "+") + limits


def _table(title: str, run: StoredRun, points: Sequence[Point], cells: Cells, notes: Sequence[str]) -> Table:
    names = [key.name for key in table_keys(run)]
    rows = [[printable(value_text(point.parameters[name])) for name in names] for point in points]
    return with_cells(Table(title, names, rows, len(names), notes), cells)


def _intervals(frame: pl.DataFrame, columns: Sequence[str]) -> list[Interval]:
    return [Interval(*row).if_it_has_width() for row in frame.select(columns).rows()]


def _estimates(intervals: Sequence[Interval], quantity: Quantity, form: str) -> list[str]:
    """Write each estimate. For an event that never came, write its upper limit."""
    return [
        f"< {number(high, form)}"
        if quantity.counts_events and high is not None and mean == (None if quantity.db else 0)
        else number(mean, form)
        for mean, _, high in intervals
    ]


def _limit_cells(intervals: Sequence[Interval], quantity: Quantity, form: str) -> Cells:
    if quantity.counts_events or quantity.db or quantity.median:
        return {f"{LEVEL}\ninterval": [limits_text(interval, form) for interval in intervals]}
    return {f"+/-\n{LEVEL}": [_half_width_text(interval.half_width, form) for interval in intervals]}


def _half_width_text(half_width: float, form: str) -> str:
    text = number(half_width, form.replace("3e", "1e"))
    return text if text == MISSING or float(text) else number(half_width, ".0e")


def _mark_cells(header: str, run: StoredRun, points: Sequence[Point]) -> Cells:
    records = run.manifest.records()
    return _cells_if_any(header, [code_mark(records[point.point_id]) for point in points])


def _cells_if_any(header: str, texts: Sequence[str]) -> Cells:
    return {header: [text or MISSING for text in texts]} if any(texts) else {}


def _no_spread_notes(frame: pl.DataFrame, count: str, columns: Sequence[str]) -> list[str]:
    rows = zip(frame[count], _intervals(frame, columns), strict=True)
    if not any(trials > 1 and each.mean is not None and each.high is None for trials, each in rows):
        return []
    return ["No interval is known where the trials are too few, or where all gave the same value."]


def _basis(summary: Summary) -> str:
    quantity = summary.quantity
    over = "solved trials" if has_solver(summary.run) else "the trials that ended ok"
    text = f"The {quantity.statistic} and its {LEVEL} interval are over {over}"
    if quantity.unsolved_value is not None:
        text += f"; with outage, an unsolved trial counts as {quantity.unsolved_text}."
    else:
        text += "; unsolved trials are not counted." if has_solver(summary.run) else "."
    if quantity.db and not quantity.median:
        text += " They are shown as the dB of the mean, and not the mean of dB; a mean of 0 cannot be shown in dB."
    if quantity.is_zero_or_one:
        text += " Every value is 0 or 1, so a 1 is taken for an event."
    if quantity.counts_events and ((summary.frame["events"] == 0) & (summary.frame["counted"] > 0)).any():
        text += " Where the event never happened, only an upper limit is known."
    return text + (" Less is better." if quantity.more_is_better is False else "")


def _status_notes(summary: pl.DataFrame, run: StoredRun) -> list[str]:
    counts = [f"{count} {status}" for status in UNSOLVED if (count := summary[status].sum())]
    return [f"{'Unsolved' if has_solver(run) else 'Not ok'}: {', '.join(counts)}."] if counts else []
