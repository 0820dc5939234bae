"""How a launch ends on the terminal: its result, the warnings that matter and the next command, on one screen."""

import textwrap
from collections.abc import Iterable, Sequence

import polars as pl

from irsexp.analysis.failures import failed_trial_warnings
from irsexp.analysis.keys import values_of
from irsexp.analysis.quantity import Quantity
from irsexp.analysis.screen import screen_lines
from irsexp.analysis.summary import summarize
from irsexp.analysis.tables import Results
from irsexp.analysis.writing import SCREEN_COLUMNS
from irsexp.notes import command_line, note
from irsexp.presenter import presenter_of
from irsexp.results import results_by_objective
from irsexp.store.parts import list_parts, read_header
from irsexp.store.reading import StoredRun
from irsexp_base.trial import Status
from irsexp_tasks.point import Point

_SCREEN_LINES = 23  # and the prompt
_LEAST_TABLE_LINES = 12
_LONGEST_REMARK = 5 * SCREEN_COLUMNS - 20


def print_ending(run: StoredRun, grid_points: Sequence[Point]) -> None:
    summaries = results_by_objective(run)
    failures = [f"warning: {text}" for text in failed_trial_warnings(run)]
    remarks = [*presenter_of(run).ending_notes(run, summaries), *idle_key_lines(run, summaries), *failures]
    shortened = (textwrap.shorten(remark, _LONGEST_REMARK, placeholder=" ...") for remark in remarks)
    closing = ["", *wrapped(shortened), *next_command_lines(run)]
    # The points that are new or were run again come before those that only gained trials.
    renewed = {record.point_id for record in run.manifest.points if record.since == run.manifest.launches[-1].id}
    preferred = [renewed, _points_just_written(run), {point.point_id for point in grid_points}]
    height = max(_SCREEN_LINES - len(closing), _LEAST_TABLE_LINES)
    print(*screen_lines(run, summaries, summary_commands(run, summaries), height, preferred), sep="\n", flush=True)
    note("\n".join(closing))


def idle_key_lines(run: StoredRun, summaries: Sequence[Results]) -> list[str]:
    """Name each swept key whose curves are exactly flat, in the objective and in every result of the user's own."""
    frames = [results.frame for results in summaries]
    idle = [name for name in run.swept if _is_flat(run, name, frames) is True]
    shown = [results.quantity.metric for results in summaries]
    for metric in run.metrics.values():
        if idle and metric.own and metric.kind in ("number", "share") and metric not in shown:
            frame = summarize(run, Quantity(metric)).frame
            idle = [name for name in idle if _is_flat(run, name, [frame]) is not False]
    what = "results" if len(shown) > 1 or shown[0].own else f"mean {summaries[0].quantity.name}"
    return [f"`{name}` had no effect: points that differ only in it have exactly the same {what}." for name in idle]


def _is_flat(run: StoredRun, name: str, summaries: Sequence[pl.DataFrame]) -> bool | None:
    """Say whether every curve along a key is flat, or None if each has one point or no value but 0."""
    points, others = {point.point_id: point for point in run.points}, [each for each in run.swept if each != name]
    curves: dict[object, list[tuple[float | None, ...]]] = {}
    for index, summary in enumerate(summaries):
        for point_id, *result in summary.select("point_id", "^mean(_bps_hz)?$", "ci_high", "solved").rows():
            curves.setdefault((index, values_of(points[point_id], others)), []).append(tuple(result))
    telling = [set(curve) for curve in curves.values() if len(curve) > 1 and any(mean for mean, *_ in curve)]
    return all(len(results) == 1 for results in telling) if telling else None


def summary_commands(run: StoredRun, summaries: Sequence[Results]) -> list[str]:
    flags = [["--metric", results.quantity.metric.name] if len(summaries) > 1 else [] for results in summaries]
    return [command_line("summary", _typed_folder(run), *each) for each in flags]


def _typed_folder(run: StoredRun) -> str:
    return f"./{run.folder}" if str(run.folder).startswith("-") else str(run.folder)


def next_command_lines(run: StoredRun) -> list[str]:
    folder, objectives = _typed_folder(run), run.objectives()
    flags = ["--metric", objectives[0].name] if len(objectives) > 1 else []
    commands = [command_line("plot", folder, *flags), command_line("report", folder, *flags)]
    example = run.scan().filter(pl.col("status") == Status.OK.value).select("trial_id").head(1).collect()
    commands += [command_line("replay", folder, trial_id) for trial_id in example["trial_id"]]
    if run.manifest.launches[-1].shard:
        commands.insert(0, f"{command_line('merge', folder)} OTHER_SHARDS... --out MERGED")
    return ["Next:", *(f"  {command}" for command in commands)]


def _points_just_written(run: StoredRun) -> set[str]:
    """Return the points to which the last launch wrote. A part's header names its launch, and no other."""
    launch_id = run.manifest.launches[-1].id.encode()
    own = (part for part in list_parts(run.folder) if part.trials and launch_id in (read_header(part.path) or b""))
    return {point_id for part in own for point_id in part.trials}


def wrapped(remarks: Iterable[str]) -> list[str]:
    """Wrap remarks to the screen. A word is never broken, since it may be a path or an id to copy."""
    options = textwrap.TextWrapper(
        SCREEN_COLUMNS, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [line for remark in remarks for line in options.wrap(remark)]
