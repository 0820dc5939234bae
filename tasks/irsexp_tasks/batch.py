"""A batch: some trials of one point in, Arrow rows out."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from irs_core.solvers.solution import Status
from irs_core.solving import warm_up
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import RESULT_COLUMNS, SCHEMA, Row
from irsexp_tasks.point import Point
from irsexp_tasks.time_limit import TimeLimitReached, time_limit
from irsexp_tasks.trial import run_trial

BATCH_TIME_S = 1.0  # no trial starts later than this into a batch, so a worker never holds much finished work
FAILED_STATUSES = (Status.ERROR.value, Status.TIMEOUT.value)
_MAX_MESSAGE_LENGTH = 2000


@dataclass(frozen=True)
class Job:
    """What all batches of a launch share."""

    seed: int
    solvers: tuple[str, ...]
    attachments: Attachments
    trial_timeout_s: float | None

    def warm_up(self) -> None:
        """Import and compile now, so that it counts in no trial's time."""
        for name in self.solvers:
            warm_up(name)
            with suppress(Exception, SystemExit):  # each trial meets the same fault, and records it
                self.attachments.solver(name)


@dataclass(frozen=True)
class Batch:
    point: Point
    trials: tuple[int, ...]


def run_batch(job: Job, batch: Batch, interrupted: Callable[[], bool] = lambda: False) -> pa.RecordBatch:
    """Return rows for the batch's first trials: all of them, unless time runs out or the user interrupts."""
    rows: list[Row] = []
    deadline = time.monotonic() + BATCH_TIME_S
    try:
        for trial in batch.trials:
            row = run_limited_trial(job, batch.point, trial)
            if interrupted():  # a library may have turned the interruption into an error of its own
                break
            rows.append(row)
            if time.monotonic() > deadline:
                break
    except KeyboardInterrupt:
        if not interrupted():
            raise
    return as_arrow(job.seed, batch, rows)


def run_limited_trial(job: Job, point: Point, trial: int) -> Row:
    start, limit_s = time.perf_counter(), job.trial_timeout_s
    try:
        with time_limit(limit_s):
            row = run_trial(point, job.seed, trial, job.attachments)
    except TimeLimitReached:
        return timeout_row(limit_s, time.perf_counter() - start)
    except SystemExit as error:
        return error_row(f"SystemExit: {error}", time.perf_counter() - start)
    return timeout_row(limit_s, row["seconds"]) if limit_s and row["seconds"] > limit_s else row


def timeout_row(limit_s: float | None, seconds: float) -> Row:
    message = f"the trial passed its time limit (trial_timeout_s = {limit_s or 0:g})"
    return {"status": Status.TIMEOUT.value, "message": message, "seconds": seconds}


def error_row(message: str, seconds: float) -> Row:
    return {"status": Status.ERROR.value, "message": message, "seconds": seconds}


def as_arrow(seed: int, batch: Batch, rows: Sequence[Row]) -> pa.RecordBatch:
    point, trials = batch.point, batch.trials[: len(rows)]
    shared = {"point_id": point.point_id, "seed": seed, **point.parameters}
    varying = {name: [row.get(name) for row in rows] for name in RESULT_COLUMNS}
    varying |= {"trial_id": [point.trial_id(trial) for trial in trials], "trial": list(trials)}
    varying["message"] = [_storable(message) for message in varying["message"]]
    columns = [
        pa.repeat(pa.scalar(shared[field.name], field.type), len(rows))
        if field.name in shared
        else pa.array(varying[field.name], field.type)
        for field in SCHEMA
    ]
    return pa.RecordBatch.from_arrays(columns, schema=SCHEMA)


def _storable(message: str | None) -> str | None:
    """An exception's text can be of any length, and need not be valid Unicode."""
    return message and message[:_MAX_MESSAGE_LENGTH].encode(errors="backslashreplace").decode()
