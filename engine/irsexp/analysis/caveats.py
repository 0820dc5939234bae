"""What a reader must be told beside a table: changed code, values left out of a mean, and points of other shards."""

from collections.abc import Collection, Sequence

import polars as pl

from irsexp.analysis.keys import table_keys
from irsexp.analysis.quantity import LEFT_OUT, Quantity
from irsexp.analysis.selection import settings_text
from irsexp.notes import counted
from irsexp.store.manifest import PointRecord
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.point import Point

MIXED, OLDER = "mixed", "older"
_MEANINGS = {
    MIXED: "mixed trials, from before and after a change that was accepted with --allow-changes",
    OLDER: "only older trials, from before a change that was accepted with --allow-changes",
}
_MOST_NAMED = 3
_LEFT_OUT_WORDS = {"nan": "NaN", "infinite": "infinite", "missing": "missing"}


def code_mark(record: PointRecord) -> str:
    """Say how a point's rows stand to the changes of code or files that the user allowed."""
    return MIXED if record.mixed else OLDER if record.changes else ""


def change_warnings(run: StoredRun, points: Sequence[Point] | None = None) -> list[str]:
    records = run.manifest.records()
    points, warnings = run.points if points is None else list(dict.fromkeys(points)), []
    for mark, meaning in _MEANINGS.items():
        if marked := [point for point in points if code_mark(records[point.point_id]) == mark]:
            changes = list(dict.fromkeys(change for point in marked for change in records[point.point_id].changes))
            warnings.append(
                printable(
                    f"{run.folder} has {named_points(run, marked)} with {meaning}: "
                    f"{_first_few(changes)}. `launch --rerun` replaces those trials."
                )
            )
    return warnings


def named_points(run: StoredRun, points: Sequence[Point]) -> str:
    """Count the points, and name the first few."""
    names = [key.name for key in table_keys(run)]
    which = [settings_text({name: point.parameters[name] for name in names}) for point in points]
    return printable(
        f"{counted(len(points), 'point')} ({'all of them' if len(points) == len(run.points) else _first_few(which)})"
    )


def _first_few(texts: Sequence[str]) -> str:
    more = [f"and {len(texts) - _MOST_NAMED:,} more"] if len(texts) > _MOST_NAMED else []
    return "; ".join([*texts[:_MOST_NAMED], *more])


def left_out_warnings(summary: pl.DataFrame, quantity: Quantity) -> list[str]:
    counts = {_LEFT_OUT_WORDS[name]: int(summary[name].sum()) for name in LEFT_OUT}
    if not any(counts.values()):
        return []
    points = len(summary.filter(pl.col("counted") < pl.col("solved")))
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return [
        f"Values of {printable(quantity.metric.name)} that are left out at {counted(points, 'point')}: {kinds}. "
        "The statistics use only the other trials."
    ]


def left_out_pair_warnings(comparison: pl.DataFrame, quantity: Quantity) -> list[str]:
    if not (count := int((comparison["both_solved"] - comparison["counted"]).sum())):
        return []
    name = printable(quantity.metric.name)
    pairs = counted(count, "pair")
    return [f"Not counted: {pairs} of trials in which {name} is NaN, infinite or missing at the point or its baseline."]


def points_of_other_shards(run: StoredRun) -> set[str]:
    others = {record.point_id for record in run.manifest.points if record.trials_of_all_shards and not record.trials}
    return others - run.extents().keys() if others else others


def other_shards_notes(hidden: Collection[object]) -> list[str]:
    if not hidden:
        return []
    return [f"Not shown: {counted(len(hidden), 'point')} with trials in other shards. `irsexp merge` joins the shards."]
