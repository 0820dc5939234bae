"""What the report says about one run."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from irsexp.analysis.failures import failure_causes
from irsexp.analysis.keys import axis_label, distinct_values
from irsexp.analysis.quantity import IS_SOLVED, has_solver
from irsexp.analysis.selection import settings_text
from irsexp.drawing import default_kinds, draw
from irsexp.figures.canvas import Drawing
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import COLUMN_WIDTH_IN
from irsexp.grid.as_run import grid_as_run
from irsexp.grid.plot import Plot
from irsexp.notes import command_line, counted
from irsexp.presenter import presenter_of
from irsexp.results import comparison_results, summary_results
from irsexp.store.reading import StoredRun
from irsexp.text import MISSING, Table, duration_text, value_text

_MOST_CAUSES = 30
_SCREEN_PIXELS_AN_INCH = 135


class Image(NamedTuple):
    source: str
    narrow_source: str  # for a phone, if the figure is wider than a column
    width_px: int
    caption: str
    warnings: Sequence[str]


class Failure(NamedTuple):
    heading: str
    message: str
    replay: str


@dataclass(frozen=True)
class Section:
    name: str
    overview: str
    warnings: list[str]
    departures: list[str]
    images: list[Image]
    results: list[Table]
    failures: list[Failure]
    further_causes: int
    replay: str
    settings: Table
    grid_text: str
    provenance: list[Table]


def section_of(run: StoredRun, flags: Mapping[str, Any]) -> Section:
    request = PlotRequest.of(run, flags)
    results = [summary_results(run, request.table_choice(run))]
    if request.merged.baseline:
        results.append(comparison_results(run, request.merged.baseline, choice=request.table_choice(run)))
    failures, images = _failures(run), _images(run, request)
    warnings = [each.warnings for each in results] + [each.warnings for each in images]
    example = run.scan().filter(IS_SOLVED).select(pl.col("trial_id").min()).collect(engine="streaming").item()
    return Section(
        name=run.name,
        overview=_overview(run, results[0].frame),
        warnings=list(dict.fromkeys(warning for each in warnings for warning in each)),
        departures=presenter_of(run).report_notes(run),
        images=images,
        results=[table for each in results for table in each.tables],
        failures=failures[:_MOST_CAUSES],
        further_causes=len(failures[_MOST_CAUSES:]),
        replay=_replay(run, example or "TRIAL_ID"),
        settings=_settings(run),
        grid_text=grid_as_run(run.manifest),
        provenance=_provenance(run),
    )


def _overview(run: StoredRun, summary: pl.DataFrame) -> str:
    trials, solved = int(summary["trials"].sum()), int(summary["solved"].sum())
    wanted = sum(record.trials for record in run.manifest.points)
    overrides = run.manifest.launches[-1].overrides
    state, ended = run.manifest.launches[-1].state, "solved" if has_solver(run) else "ok"
    return (
        f"{counted(trials, 'trial')} at {counted(len(run.points), 'point')}, {solved:,} {ended}. Seed {run.seed}."
        + (f" Launched with {settings_text(overrides)}." if overrides else "")
        + (f" The grid asks for {wanted:,}." if trials < wanted else "")
        + (f" State of the last launch: {state}." if state != "finished" else "")
    )


def _images(run: StoredRun, request: PlotRequest) -> list[Image]:
    kinds = default_kinds(run, replace(request, given=request.given.model_copy(update={"baseline": None})))
    kinds[1:1] = ["difference"] if request.merged.baseline else []
    kinds += presenter_of(run).report_kinds(run)
    return [_image(run, kind, request) for kind in dict.fromkeys(kinds)]


def _image(run: StoredRun, kind: str, request: PlotRequest) -> Image:
    drawing, narrow_source = draw(run, kind, request), ""
    if (width_in := drawing.figure.get_figwidth()) > COLUMN_WIDTH_IN:
        unsized = request.grid.model_dump(exclude_unset=True, exclude={"height_in", "legend_columns"})
        narrow = replace(request, given=Plot(**request.flags, size="column"), grid=Plot(**unsized))
        narrow_source = _source(draw(run, kind, narrow))
    caption = " ".join([drawing.caption, *(note[0].upper() + note[1:] for note in drawing.notes)])
    return Image(_source(drawing), narrow_source, round(width_in * _SCREEN_PIXELS_AN_INCH), caption, drawing.warnings)


def _source(drawing: Drawing) -> str:
    return f"data:image/svg+xml;base64,{b64encode(drawing.encoded('svg')).decode()}"


def _failures(run: StoredRun) -> list[Failure]:
    return [
        Failure(
            f"{'solved, but stopped early' if cause.status == 'ok' else cause.status}: "
            f"{counted(cause.trials, 'trial')} at {counted(cause.points, 'point')}",
            cause.example_message,
            _replay(run, cause.example_id),
        )
        for cause in failure_causes(run, presenter_of(run).stopped_early)
    ]


def _replay(run: StoredRun, trial_id: str) -> str:
    return command_line("replay", f"./{run.folder}" if str(run.folder).startswith("-") else run.folder, trial_id)


def _settings(run: StoredRun) -> Table:
    rows = [
        [name, axis_label(key), ", ".join(map(value_text, distinct_values(run.points, name)))]
        for name, key in run.keys.items()
    ]
    own_channels = run.inputs.channel_source()
    own = ["The channels come from files or a generator, so geometry and propagation keys may have no effect."]
    return _text_table("Every key as resolved", ["key", "meaning", "values"], rows, own if own_channels else [])


def _provenance(run: StoredRun) -> list[Table]:
    launches = [
        [
            f"{launch.started:%Y-%m-%d %H:%M} UTC",
            launch.mode,
            launch.state,
            f"{launch.trials_run:,}",
            duration_text((launch.ended - launch.started).total_seconds()) if launch.ended else MISSING,
            "; ".join(
                [f"{key} = {value_text(value)}" for key, value in launch.overrides.items()]
                + ([f"shard {launch.shard}"] if launch.shard else [])
                + [f"accepted: {change}" for change in launch.accepted_changes]
                + ([launch.message] if launch.message else [])
            ),
        ]
        for launch in run.manifest.launches
    ]
    every_launch = [each for launch in run.manifest.launches for each in (launch, *launch.merged)]
    versions = [
        [name, ", ".join(dict.fromkeys(launch.versions.get(name, MISSING) for launch in every_launch))]
        for name in run.manifest.versions
    ]
    tables = [
        _text_table("Launches", ["started", "mode", "state", "trials", "time", "remarks"], launches),
        _text_table("Versions", ["name", "version"], versions),
        _text_table("Own channels and code", ["name", "fingerprint"], list(run.inputs.fingerprints().items())),
    ]
    return [table for table in tables if table.rows]


def _text_table(title: str, headers: list[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> Table:
    return Table(title, headers, rows, len(headers), notes)
