"""A batch: some trials of one point in, Arrow rows out."""

import json
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import pyarrow as pa

from irsexp_base.trial import shared_work_s
from irsexp_tasks.columns import ERROR, TIMEOUT, Row
from irsexp_tasks.point import Point
from irsexp_tasks.results import MEASURED, result_columns, storable
from irsexp_tasks.task import Task, TrialFunction
from irsexp_tasks.user_code.watch import Watch
from irsexp_tasks.worker.time_limit import TimeLimit, TimeLimitReached

BATCH_TIME_S = 1.0  # no trial starts later than this into a batch, so a worker never holds much finished work
_MAX_MESSAGE_LENGTH = 2000


@dataclass(frozen=True)
class Job:
    """What all batches of a launch share."""

    task: Task
    seed: int
    trial_timeout_s: float | None = None
    examples: tuple[Point, ...] = ()  # one point for each set of code that the launch runs

    @property
    def libraries(self) -> list[str]:
        return sorted({name for point in self.examples for name in self.task.code(point).libraries})

    def load_built_in_code(self) -> None:
        for point in self.examples:
            with suppress(Exception):  # each trial meets the same fault, and records it
                self.task.load_built_in_code(point)

    def warm_up(self) -> None:
        for point in self.examples:
            with suppress(Exception, SystemExit):  # each trial meets the same fault, and records it
                self.task.warm_up(point)


@dataclass(frozen=True)
class Batch:
    point: Point
    trials: tuple[int, ...]
    is_repeat: bool = False  # whether the trials have run before, so that their rows are only compared
    imports_anew: bool = False  # whether the user's modules start from their first state


class Report(NamedTuple):
    """What a worker has seen the user's code do. It travels with each batch's rows."""

    files: dict[str, str]  # all that it has read so far, each with the name of its module or ""
    trials_run: int  # of this batch's kind, since the import


def report_of(rows: pa.RecordBatch) -> Report:
    return Report(*json.loads((rows.schema.metadata or {}).get(b"report", "[{}, 0]")))


def run_batch(
    job: Job,
    batch: Batch,
    interrupted: Callable[[], bool] = lambda: False,
    on_error: Callable[[BaseException], None] = lambda error: None,
) -> pa.RecordBatch:
    """Return rows for the batch's first trials: all of them, unless time runs out or the user interrupts."""
    code = job.task.inputs.code
    watch = code.watch()
    with code.imported_anew() if batch.imports_anew else nullcontext(), watch.watching():
        if batch.imports_anew:
            replace(job, examples=(batch.point,)).warm_up()
        rows = as_arrow(job.task, batch, _run_trials(job, batch, watch, interrupted, on_error))
    if not code.sources:
        return rows
    kind = job.task.kind(batch.point)
    watch.trials_run[kind] += len(rows)
    return rows.replace_schema_metadata({"report": json.dumps(Report(watch.files(), watch.trials_run[kind]))})


def _run_trials(
    job: Job, batch: Batch, watch: Watch, interrupted: Callable[[], bool], on_error: Callable[[BaseException], None]
) -> list[Row]:
    rows: list[Row] = []
    deadline = time.perf_counter() + BATCH_TIME_S
    # Made inside the first trial, so that a fault in making it becomes that trial's row.
    function = cache(lambda: job.task.trial_function(batch.point, job.seed))

    def run(trial: int) -> Row:
        watch.go_to_start()
        return function()(trial)

    try:
        with TimeLimit(job.trial_timeout_s) as limit:
            for trial in batch.trials:
                row = _timed_row(run, trial, limit, on_error)
                if interrupted():  # a library may have turned the interruption into an error of its own
                    break
                rows.append(row)
                if time.perf_counter() > deadline:
                    break
    except KeyboardInterrupt:
        if not interrupted():
            raise
    return rows


def _timed_row(run: TrialFunction, trial: int, limit: TimeLimit, on_error: Callable[[BaseException], None]) -> Row:
    start = _own_time_s()
    try:
        row = limit.call(run, trial)
    except TimeLimitReached:
        return timeout_row(limit.limit_s, _own_time_s() - start - limit.paused_s)
    except (Exception, SystemExit) as error:
        on_error(error)
        return error_row(f"{type(error).__name__}: {error}", _own_time_s() - start)
    row["seconds"] = _own_time_s() - start - limit.paused_s
    return row


def _own_time_s() -> float:
    return time.perf_counter() - shared_work_s()


def timeout_row(limit_s: float | None, seconds: float) -> Row:
    message = f"the trial passed its time limit (trial_timeout_s = {limit_s or 0:g})"
    return {"status": TIMEOUT, "message": message, "seconds": seconds}


def error_row(message: str, seconds: float) -> Row:
    return {"status": ERROR, "message": message, "seconds": seconds}


def as_arrow(task: Task, batch: Batch, rows: Sequence[Row]) -> pa.RecordBatch:
    """Return `point_id`, `trial` and the metrics. The store adds the keys, which need not travel."""
    for row in rows:
        if message := row.get("message"):  # an exception's text can be of any length
            row["message"] = storable(message[:_MAX_MESSAGE_LENGTH])
    results = result_columns(rows, task.metrics)
    count = len(results["status"])
    identity = {
        "point_id": pa.repeat(batch.point.point_id, count),
        "trial": pa.array(batch.trials[:count], pa.int64()),
    }
    columns = identity | results
    fields = [
        pa.field(name, column.type, metadata=MEASURED if name in task.measured_names else None)
        for name, column in columns.items()
    ]
    return pa.RecordBatch.from_pydict(columns, pa.schema(fields))


def serialized(rows: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as stream:
        stream.write_batch(rows)
    content: bytes = sink.getvalue().to_pybytes()
    return content


def deserialized(content: bytes) -> pa.RecordBatch:
    return pa.ipc.open_stream(content).read_next_batch()
