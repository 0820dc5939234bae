"""What a reader must be told beside a table: changed code, values left out of a mean, and points of other shards."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

import polars as pl

from irsexp.analysis.keys import table_keys
from irsexp.analysis.quantity import LEFT_OUT, Quantity
from irsexp.analysis.selection import settings_text
from irsexp.notes import counted, first_few
from irsexp.store.compatibility import listed
from irsexp.store.manifest import PointRecord
from irsexp.store.reading import StoredRun
from irsexp.text import printable
from irsexp_tasks.catalog import DEFAULT_TASK, default_task
from irsexp_tasks.columns import OBJECTIVE_VALUE, Metric
from irsexp_tasks.point import Point

MIXED, OLDER = "mixed", "older"
_MEANINGS = {
    MIXED: "mixed trials, from before and after a change that was accepted with --allow-changes",
    OLDER: "only older trials, from before a change that was accepted with --allow-changes",
}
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
                    f"{first_few(changes)}. `launch --rerun` replaces those trials."
                )
            )
    return [*warnings, *_correction_warnings(run, points), *_own_code_warnings(run, points)]


def named_points(run: StoredRun, points: Sequence[Point]) -> str:
    """Count the points, and name the first few."""
    names = [key.name for key in table_keys(run)]
    which = [settings_text({name: point.parameters[name] for name in names}) for point in points]
    return printable(
        f"{counted(len(points), 'point')} ({'all of them' if len(points) == len(run.points) else first_few(which)})"
    )


def points_of_own_code(run: StoredRun, points: Sequence[Point]) -> list[Point]:
    """Return those of the points whose trials call a function of the user's."""
    own = {code_id for code_id, code in run.manifest.codes.items() if code.is_the_users}
    records = run.manifest.records() if own else {}
    return [point for point in points if own and records[point.point_id].code in own]


def unrepeatable_results(run: StoredRun, points: Sequence[Point]) -> list[str]:
    records = run.manifest.records()
    return listed(records[point.point_id].unrepeatable or () for point in points)


def unrepeatable_warning(trials: str, results: Sequence[str]) -> str:
    return printable(
        f"{trials} do not repeat: a trial that ran twice gave other values of {first_few(results)}. So trials may be "
        "copies of each other or depend on their order, and intervals and pairs cannot be trusted. Take all random "
        "numbers from the argument `rng`, and keep nothing from one trial for the next. Then launch with --rerun."
    )


def changed_file_warning(run: StoredRun, names: Sequence[str]) -> str:
    return printable(
        f"{first_few(names)} changed after some trials in {run.folder} had read it, so old and new trials may be "
        "mixed. `launch --rerun` replaces them."
    )


def parts_of_other_code(run: StoredRun) -> dict[Path, list[str]]:
    """Return the parts that were copied in, and that other code made, each with the points that this concerns."""
    launches, records = run.manifest.launches, run.manifest.records()
    ids, found = [launch.id for launch in launches], dict[Path, list[str]]()

    @cache
    def is_foreign(launch_id: str, codes: frozenset[str], since: str, code: str) -> bool:
        own = launches[ids.index(since) if since in ids else 0 :]
        known = {each for launch in own for each in launch.codes}
        return code not in codes and not codes <= known and launch_id not in (launch.id for launch in own)

    present = records.keys() - (run.manifest.removal.point_ids if run.manifest.removal else ())
    for part in run.parts():
        for point_id in part.trials.keys() & present:
            if is_foreign(part.launch, part.codes, records[point_id].since, records[point_id].code):
                found.setdefault(part.path, []).append(point_id)
    left_out = {each.part.path for each in run.inventory().parts if each.is_empty} if found else set()
    return {path: point_ids for path, point_ids in found.items() if path not in left_out}


def pairing_note(sides: Mapping[StoredRun, Sequence[Point]]) -> str:
    """Say what a point and its baseline share in each trial."""
    if any(unrepeatable_results(run, points) for run, points in sides.items()):
        return "Trials are matched by their number only: they do not repeat, so the two sides may have had other draws."
    for run, points in sides.items():
        records = run.manifest.records()
        if any(records[point.point_id].unrepeatable is None for point in points_of_own_code(run, points)):
            return "Trials are matched by their number. Their draws agree only if your code takes them from `rng`."
    return "In each trial, the point and its baseline had the same random draw."


def _correction_warnings(run: StoredRun, points: Sequence[Point]) -> list[str]:
    if run.task != DEFAULT_TASK:
        return []
    records, codes, task = run.manifest.records(), run.manifest.codes, default_task()
    concerned: dict[str, list[Point]] = {}
    for point in points:
        if code := codes.get(records[point.point_id].code):
            for result in task.corrections(point):
                if result not in code.corrections:
                    concerned.setdefault(result, []).append(point)
    return [
        f"{printable(str(run.folder))} has {named_points(run, marked)} from before irsexp corrected {result}. "
        "`launch --rerun` replaces those trials."
        for result, marked in concerned.items()
    ]


def _own_code_warnings(run: StoredRun, points: Sequence[Point]) -> list[str]:
    records, warnings = run.manifest.records(), []
    if marked := [point for point in points if records[point.point_id].unrepeatable]:
        trials = f"In {run.folder}, the trials of {named_points(run, marked)}"
        warnings.append(unrepeatable_warning(trials, unrepeatable_results(run, marked)))
    if (names := [name for name, file in run.manifest.seen_files.items() if file.mixed]) and points_of_own_code(
        run, points
    ):
        warnings.append(changed_file_warning(run, names))
    shown = {point.point_id for point in points}
    if names := [path.name for path, point_ids in parts_of_other_code(run).items() if shown.intersection(point_ids)]:
        warnings.append(
            printable(
                f"{run.folder} has trials that other code made, in {first_few(names)}. They were copied in, and are "
                "mixed with the run's own. Take those files out of the folder `trials`, or launch with --rerun."
            )
        )
    return warnings


def objectives_behind(quantity: Quantity, run: StoredRun) -> dict[str, Metric]:
    """Return what each point optimises, if the quantity is the column that all objectives share."""
    if quantity.metric.name != OBJECTIVE_VALUE or quantity.metric.own:
        return {}
    return {each.point_id: metric for each in run.manifest.points if (metric := run.manifest.objective_of(each))}


def unlike_objectives(objectives: Iterable[Metric | None]) -> str:
    """Name the objectives, if their units or their directions differ."""
    known = [each for each in dict.fromkeys(objectives) if each]
    if len({each.unit for each in known} - {""}) < 2 and len({each.more_is_better for each in known}) < 2:
        return ""
    names = [
        f"{each.label} ({'maximised' if each.more_is_better else 'minimised'}{each.unit and f', in {each.unit}'})"
        for each in known
    ]
    return printable(first_few(names))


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
