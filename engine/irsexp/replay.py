"""Solving one stored trial again, and saying how the outcome differs."""

import time
import traceback
from dataclasses import dataclass

import numpy as np
import polars as pl

from irs_core.solvers.solution import Status
from irsexp.errors import InputError
from irsexp.notes import command_line, note
from irsexp.run import Run
from irsexp.running.pool import as_in_a_worker
from irsexp.store.parts import list_parts
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.batch import Batch, Job, as_arrow, error_row, timeout_row
from irsexp_tasks.columns import RESULT_COLUMNS, Row
from irsexp_tasks.fingerprints import changes, numerics, solvers_of
from irsexp_tasks.point import PARAMETERS, Point
from irsexp_tasks.time_limit import TimeLimitReached, time_limit
from irsexp_tasks.trial import Trial, results_of, solve_trial


@dataclass(frozen=True)
class Replay:
    stored: Row
    again: Row
    trial: Trial | None  # None if it raised or ran out of time
    differing: list[str]  # columns
    changes: list[str]  # in code, libraries and files since the run

    @property
    def matches(self) -> bool:
        return not self.differing

    def lines(self) -> list[str]:
        lines = [f"trial     {self.stored['trial_id']}", f"stored    {_outcome(self.stored)}"]
        lines += [f"replayed  {_outcome(self.again)}", self._verdict()]
        lines += [f"  {name}: {_difference(self.stored[name], self.again[name])}" for name in self.differing]
        if self.changes:
            lines += ["Since the run:", *(f"  {change}" for change in self.changes)]
        elif not self.matches:
            lines.append("The code and libraries are the run's. Another processor may round differently.")
        return lines

    def _verdict(self) -> str:
        if self.matches:
            timed_out = self.stored["status"] == Status.TIMEOUT
            return "It matches: time ran out again." if timed_out else "It matches the stored row bit for bit."
        if None in (self.stored["channel_digest"], self.again["channel_digest"]):
            return "It differs: an attempt that failed has no channels or result to compare."
        if "channel_digest" in self.differing:
            return "It differs: the channels are not the ones that the run drew."
        return "It differs: the channels are the same, but the solver's result is not."


def replay(run: Run, trial_id: str) -> Replay:
    stored = _stored_row(run, trial_id.strip())
    point = Point.from_parameters({key: stored[key] for key in PARAMETERS})
    try:
        attachments = Attachments.restore(run.manifest.attachments, run.folder, point.method.solver)
    except ValueError as error:
        raise InputError(f"cannot replay {trial_id}: {error}") from None
    # A trial that ran out of time gets as long again, since it may never end.
    limit_s = stored["seconds"] if stored["status"] == Status.TIMEOUT else None
    job = Job(stored["seed"], solvers_of([point]), attachments, limit_s)
    with as_in_a_worker(job):
        row, trial = _solve(job, point, stored["trial"])
    again = as_arrow(job.seed, Batch(point, (stored["trial"],)), [row]).to_pylist()[0]
    # A float's repr tells every bit, and makes NaN equal to itself.
    differing = [name for name in _compared_columns(run, stored) if repr(stored[name]) != repr(again[name])]
    since = changes(run.manifest.fingerprints, numerics(job.solvers, attachments.own_channels))
    mixed = [f"a launch allowed that {change}" for each in run.manifest.launches for change in each.accepted_changes]
    return Replay(stored, again, trial, differing, [*since, *attachments.notes, *(mixed if differing else ())])


def _stored_row(run: Run, trial_id: str) -> Row:
    trials = run.scan()
    found = trials.filter(pl.col("trial_id") == trial_id).head(1).collect()
    if found.is_empty():
        example = trials.select("trial_id").head(1).collect()
        hint = f"Ids look like {example.item()}" if len(example) else "It holds no trial yet"
        raise InputError(
            f"{run.folder} has no trial {trial_id!r}. {hint}; see the trial_id column of "
            f"{command_line('export', run.folder)}."
        )
    return found.row(0, named=True)


def _solve(job: Job, point: Point, number: int) -> tuple[Row, Trial | None]:
    start = time.perf_counter()
    try:
        with time_limit(job.trial_timeout_s):
            trial = solve_trial(point, job.seed, number, job.attachments)
            return results_of(point, trial), trial
    except TimeLimitReached:
        return timeout_row(job.trial_timeout_s, time.perf_counter() - start), None
    except (Exception, SystemExit) as error:
        note(traceback.format_exc())  # the row has only the message, and whoever replays an error wants the rest
        return error_row(f"{type(error).__name__}: {error}", time.perf_counter() - start), None


def _compared_columns(run: Run, stored: Row) -> list[str]:
    """A column that was added after the run was written has nothing to differ from."""
    if stored["status"] == Status.TIMEOUT:
        return ["status"]
    parts = [part for part in list_parts(run.folder) if not part.damage]
    return [name for name in RESULT_COLUMNS if name != "seconds" and all(name in part.columns for part in parts)]


def _outcome(row: Row) -> str:
    rate = row["min_rate_bps_hz"]
    return f"{row['status']}, {rate!r} bps/Hz" if rate is not None else f"{row['status']}: {row['message']}"


def _difference(stored: object, again: object) -> str:
    if isinstance(stored, float) and isinstance(again, float):
        relative = f", or {abs(again / stored - 1):.2g} of it" if stored else ""
        return f"{stored!r} then, {again!r} now: {again - stored:+.3g}{relative}"
    if isinstance(stored, list) and isinstance(again, list):
        if len(stored) != len(again):
            return f"{len(stored)} values then, {len(again)} now"
        gaps = [abs(now - then) for then, now in zip(stored, again, strict=True) if now != then]
        return f"off by up to {np.max(gaps, initial=0):.3g}"
    return f"{'none' if stored is None else stored} then, {'none' if again is None else again} now"
