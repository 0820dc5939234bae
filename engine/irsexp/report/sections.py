"""What the report says about one run."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from irs_core.channels.departures import departures
from irsexp.analysis.compare import compare_pairs
from irsexp.analysis.failures import failure_causes
from irsexp.analysis.keys import axis_label, distinct_values
from irsexp.analysis.pairing import pair_points
from irsexp.analysis.provenance import attachment_fingerprints, channel_source
from irsexp.analysis.selection import Settings
from irsexp.analysis.summary import IS_SOLVED, summarize
from irsexp.analysis.tables import comparison_tables, summary_table
from irsexp.figures.plotting import Request, default_kinds, draw
from irsexp.notes import command_line, counted
from irsexp.text import MISSING, Table, duration_text, value_text

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_MOST_CAUSES = 30
_SCREEN_PIXELS_AN_INCH = 135


class Image(NamedTuple):
    source: str
    width_px: int
    caption: str


class Failure(NamedTuple):
    heading: str
    message: str
    replay: str


@dataclass(frozen=True)
class Section:
    name: str
    overview: str
    departures: list[str]
    images: list[Image]
    results: list[Table]
    failures: list[Failure]
    further_causes: int
    replay: str
    settings: Table
    grid_text: str
    provenance: list[Table]


def section_of(run: StoredRun, baseline: Settings) -> Section:
    summary = summarize(run)
    results = [summary_table(run, summary)]
    if baseline:
        pairing = pair_points(run, baseline)
        results += comparison_tables(run, pairing, compare_pairs(run, pairing))
    failures = _failures(run)
    example = run.scan().filter(IS_SOLVED).select(pl.col("trial_id").min()).collect(engine="streaming").item()
    presets = [] if channel_source(run) else distinct_values(run.points, "preset")
    parameters = [point.parameters for point in run.points]
    return Section(
        name=run.name,
        overview=_overview(run, summary),
        departures=[f"{preset}: {line}" for preset in presets for line in departures(preset, parameters)],
        images=_images(run, baseline),
        results=results,
        failures=failures[:_MOST_CAUSES],
        further_causes=len(failures[_MOST_CAUSES:]),
        replay=_replay(run, example or "TRIAL_ID"),
        settings=_settings(run),
        grid_text=run.manifest.grid_text,
        provenance=_provenance(run),
    )


def _overview(run: StoredRun, summary: pl.DataFrame) -> str:
    trials, solved = int(summary["trials"].sum()), int(summary["solved"].sum())
    wanted = sum(record.trials for record in run.manifest.points)
    state = run.manifest.launches[-1].state
    return (
        f"{counted(trials, 'trial')} at {counted(len(run.points), 'point')}, {solved:,} solved. Seed {run.seed}."
        + (f" The grid asks for {wanted:,}." if trials < wanted else "")
        + (f" State of the last launch: {state}." if state != "finished" else "")
    )


def _images(run: StoredRun, baseline: Settings) -> list[Image]:
    kinds = default_kinds(Request())
    kinds[1:1] = ["difference"] if baseline else []
    kinds += [] if channel_source(run) else ["layout"]
    return [
        Image(
            f"data:image/svg+xml;base64,{b64encode(drawing.encoded('svg')).decode()}",
            round(drawing.figure.get_figwidth() * _SCREEN_PIXELS_AN_INCH),
            " ".join([drawing.caption, *drawing.notes]),
        )
        for drawing in (draw(run, kind, Request(baseline=baseline)) for kind in kinds)
    ]


def _failures(run: StoredRun) -> list[Failure]:
    return [
        Failure(
            f"{'solved, but stopped early' if cause.status == 'ok' else cause.status}: "
            f"{counted(cause.trials, 'trial')} at {counted(cause.points, 'point')}",
            cause.example_message,
            _replay(run, cause.example_id),
        )
        for cause in failure_causes(run)
    ]


def _replay(run: StoredRun, trial_id: str) -> str:
    return command_line("replay", f"./{run.folder}" if str(run.folder).startswith("-") else run.folder, trial_id)


def _settings(run: StoredRun) -> Table:
    rows = [[key, axis_label(key), ", ".join(map(value_text, distinct_values(run.points, key)))] for key in run.keys]
    own = ["The channels come from files or a generator, so geometry and propagation keys may have no effect."]
    return _text_table("Every key as resolved", ["key", "meaning", "values"], rows, own if channel_source(run) else [])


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
                + [f"shard {launch.shard}"] * bool(launch.shard)
                + [f"accepted: {change}" for change in launch.accepted_changes]
                + [launch.message] * bool(launch.message)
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
        _text_table("Own channels and code", ["name", "fingerprint"], list(attachment_fingerprints(run).items())),
    ]
    return [table for table in tables if table.rows]


def _text_table(title: str, headers: list[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> Table:
    return Table(title, headers, rows, len(headers), notes)
