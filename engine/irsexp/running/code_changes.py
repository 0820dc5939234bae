"""What a launch does about stored rows that other code, libraries or files have computed."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from irsexp.analysis.caveats import changed_file_warning, points_of_own_code
from irsexp.grid import Grid
from irsexp.notes import counted, note, warn
from irsexp.running.pool import as_in_a_worker
from irsexp.store.compatibility import AGREEMENT, accept, changes_by_point, listed
from irsexp.store.manifest import Launch
from irsexp.store.own_files import changed_files
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import DRAW_DIGEST, FAILED_STATUSES, MESSAGE, STATUS, TIMES, Metric, Row
from irsexp_tasks.fingerprints import Code
from irsexp_tasks.inputs import is_function_name
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Batch, Job, run_batch

_FEWEST_REPLAYS, _MOST_REPLAYS, _REPLAY_BUDGET_S = 3, 100, 4.0  # for each set of code
# Relative. A solver that stops at a tolerance magnifies the last bit of the channels, or of its own steps.
_ROUNDED_CHANNELS, _ROUNDED_STEPS = 1e-4, 1e-5
_SAMPLED_TRIALS = 1000  # of each point, to choose from


def unsettled_changes(
    run: StoredRun, with_rows: Sequence[str], grid: Grid, now: Mapping[str, Code], launch: Launch
) -> dict[str, list[str]]:
    """Return the changes that may alter the rows of each stored point.

    irsexp's own code changes with every release, and mostly to no effect. So where nothing else differs, a sample of
    the stored trials is replayed, and the points go on under the new code if it gives the same rows.
    """
    manifest, records = run.manifest, run.manifest.records()
    changes = changes_by_point(manifest, with_rows, now)
    groups: dict[tuple[str, str], list[Point]] = {}
    for point in run.points:
        if point.point_id in changes and _can_run(kind := grid.task.kind(point), grid):
            then = manifest.codes.get(code_id := records[point.point_id].code, Code())
            if grid.task.code(point).corrections <= then.corrections:  # a sample could miss a corrected result
                groups.setdefault((code_id, kind), []).append(point)
    for (code_id, kind), points in groups.items():
        old, codes = manifest.codes.get(code_id), [grid.task.code(point) for point in points]
        if old and any(old.outside_changes(code) for code in codes):
            continue
        found = listed(changes[point.point_id] for point in points)
        replayed, mismatch = _replay_sample(run, grid, points)
        if mismatch:
            changes |= {point.point_id: [*changes[point.point_id], mismatch] for point in points}
            continue
        note(
            f"For {kind}, {'; '.join(found)}. "
            f"A sample of {counted(replayed, 'stored trial')} was run again and gave the same results."
        )
        launch.replayed_changes = listed([launch.replayed_changes, found])
        for point, code in zip(points, codes, strict=True):
            accept(manifest, records[point.point_id], [code], [], whole=True)
            del changes[point.point_id]
    return changes


def file_changes(run: StoredRun, with_rows: Sequence[str], grid: Grid, replacing: bool) -> dict[str, list[str]]:
    """Return, by stored point, the changes to the files that its trials were seen to read. Record the new ones.

    Data that the user has not declared may be a cache or a log. So a change to it counts only when `replacing`.
    """
    manifest, changes = run.manifest, dict[str, list[str]]()
    now, own = changed_files(manifest, grid.path.parent), points_of_own_code(run, run.points)
    for name, file in list(manifest.seen_files.items()):
        if name not in now and not file.mixed:
            continue
        stored = set(with_rows)
        concerned = [each.point_id for each in own if each.point_id in stored and grid.task.kind(each) in file.kinds]
        for point_id in concerned if replacing or (file.is_declared and name in now) else ():
            changes.setdefault(point_id, []).append(f"{'the code in ' * file.is_python}{name} changed")
        if replacing or not concerned:
            del manifest.seen_files[name]
        elif name in now:
            file.fingerprint, file.mixed = now[name], file.mixed or not file.is_declared
            if not file.is_declared:
                warn(changed_file_warning(run, [name]))
    return changes


def _can_run(kind: str, grid: Grid) -> bool:
    """Say whether this grid can run points of a kind. A stored point may name a function that it has not loaded."""
    return not is_function_name(kind) or any(grid.task.kind(point) == kind for point in grid.points)


def _replay_sample(run: StoredRun, grid: Grid, points: Sequence[Point]) -> tuple[int, str]:
    """Return how many trials were replayed, and what to say of the first that differs."""
    by_id = {point.point_id: point for point in points}
    usable = pl.col("point_id").is_in(list(by_id)) & ~pl.col("status").is_in(FAILED_STATUSES)
    first = pl.col("trial") <= pl.col("trial").min() + _SAMPLED_TRIALS
    trials = run.scan().filter(usable).select("trial_id", "point_id", "trial", "seconds").filter(first).collect()
    # Each point in turn, so that a short sample still spans the grid.
    trials = trials.sort(pl.col("trial").rank().over("point_id"), "point_id").head(_MOST_REPLAYS)
    affordable = max(_FEWEST_REPLAYS, int((trials["seconds"].cum_sum() <= _REPLAY_BUDGET_S).sum()))
    sample = run.scan().filter(pl.col("trial_id").is_in(trials["trial_id"].head(affordable).to_list())).collect()
    job = Job(grid.task, grid.seed, grid.trial_timeout_s, tuple(points[:1]))
    with as_in_a_worker(job):
        pairs = [
            (stored, run_batch(job, Batch(by_id[stored["point_id"]], (stored["trial"],))).to_pylist()[0])
            for stored in sample.iter_rows(named=True)
        ]
    same = _same_trials(pairs, set(filter(None, map(grid.task.objective, points))), run.metrics)
    return len(sample), "" if same else "a stored trial was replayed, and came out differently"


def _same_trials(pairs: Sequence[tuple[Row, Row]], objectives: set[str], metrics: Mapping[str, Metric]) -> bool:
    """Say whether replayed rows agree. After other rounding only the objective must: many designs are as good."""

    def all_agree(names: Collection[str], tolerance: float = AGREEMENT) -> bool:
        return all(agree(old.get(name), new.get(name), tolerance) for old, new in pairs for name in names)

    if objectives and not all_agree([DRAW_DIGEST]):
        return all_agree([STATUS.name, *objectives], _ROUNDED_CHANNELS)
    if not all_agree(objectives):
        return all_agree([STATUS.name, *objectives], _ROUNDED_STEPS)
    return all(_same_row(stored, again, metrics) for stored, again in pairs)


def _same_row(stored: Row, again: Row, metrics: Mapping[str, Metric]) -> bool:
    """Say whether two rows agree in every metric that both releases have."""
    given = (name for name, metric in metrics.items() if stored[name] is not None and (metric.own or name in again))
    return all(agree(stored[name], again.get(name)) for name in given if name not in (*TIMES, MESSAGE.name))


def agree(stored: Any, again: Any, tolerance: float = AGREEMENT) -> bool:
    if isinstance(stored, list) and isinstance(again, list):
        return len(stored) == len(again) and all(map(agree, stored, again))
    with suppress(TypeError):
        return math.isclose(stored, again, rel_tol=tolerance) or (math.isnan(stored) and math.isnan(again))
    return bool(stored == again)
