"""A launch from start to end: lock the folder, find what is missing, run it on workers, and record how it ended."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from irsexp.errors import InputError, RunError
from irsexp.grid import Grid
from irsexp.notes import counted, note, warn
from irsexp.running.options import Options, Shard, usable_cores
from irsexp.running.plan import Plan, make_plan
from irsexp.running.pool import Pool, SerialPool, as_in_a_worker
from irsexp.running.process_pool import ProcessPool
from irsexp.running.progress import ProgressDisplay
from irsexp.running.ray import session
from irsexp.running.ray.pool import RayPool
from irsexp.running.scheduler import Done, Scheduler
from irsexp.running.signals import StopSignals
from irsexp.running.watching import Watcher
from irsexp.store.folder import locked
from irsexp.store.manifest import Manifest
from irsexp.store.opening import create_folder
from irsexp.store.reading import StoredRun
from irsexp.store.writer import PartWriter
from irsexp.tracking import start_mirror
from irsexp_tasks.columns import Metric
from irsexp_tasks.results import metric_of, type_in_words
from irsexp_tasks.worker.batch import BATCH_TIME_S, Job

_MOST_FAILURES = 5  # that are named
_LAST_WAIT_S = 1.5 * BATCH_TIME_S  # after a signal, for the trials that the workers have finished


def run_folder(grid: Grid, out: str | os.PathLike[str] | None, shard: Shard | None) -> Path:
    if out is not None:
        return Path(out).expanduser()
    return Path(f"{grid.default_out}-shard-{shard.number}-of-{shard.of}") if shard else grid.default_out


@contextmanager
def launched(
    grid: Grid,
    out: str | os.PathLike[str] | None,
    options: Options,
    overrides: Mapping[str, object],
    tracking_uri: str | None,
    planner: Callable[[Grid, Path, Options, Mapping[str, object]], Plan] = make_plan,
) -> Iterator[StoredRun]:
    """Yield the finished run while the MLflow mirror catches up."""
    folder = run_folder(grid, out, options.shard)
    for warning in grid.warnings:
        warn(warning)
    create_folder(folder)
    mirror = None
    try:
        with locked(folder):
            plan = planner(grid, folder, options, overrides)
            with StopSignals() as signals, ExitStack() as workers:
                with _recorded(plan, signals):
                    mirror = start_mirror(folder, tracking_uri)
                    _run(plan, options, signals, workers)
                mirror.wrap_up()  # its last update overlaps Ray's shutdown
        if signals.requested():
            raise signals.exception()
        yield StoredRun(folder, plan.manifest)
    finally:
        if mirror and (remark := mirror.finish()):
            note(remark)


def _run(plan: Plan, options: Options, signals: StopSignals, workers: ExitStack) -> None:
    scheduler, stored = plan.scheduler, sum(work.done for work in plan.scheduler.works)
    if not scheduler.remaining:
        held = f"{plan.folder} already holds the {counted(stored, 'trial')}"
        note(f"Nothing to run: {held if stored else 'the grid has too few trials to give this shard any'}.")
        return
    already = f", which holds {stored:,} of this grid's already" if stored else ""
    points = counted(sum(work.remaining > 0 for work in scheduler.works), "point")
    note(f"Running {plan.amount} at {points} into {plan.folder}{already}.")
    writer = PartWriter(plan.folder, plan.manifest, plan.to_retry)
    pool = workers.enter_context(open_pool(plan.job, options, scheduler, signals))
    try:
        with writer:
            _drive(scheduler, pool, writer, Watcher(plan, writer.save_manifest), signals)
    finally:
        plan.launch.trials_run = writer.rows_stored


@contextmanager
def _recorded(plan: Plan, signals: StopSignals) -> Iterator[None]:
    """Write the launch into the manifest, and afterwards how it ended."""
    plan.manifest.save(plan.folder)
    try:
        yield
        if signals.requested() and plan.scheduler.remaining:
            raise KeyboardInterrupt
    except BaseException as error:
        interrupted = signals.requested() or isinstance(error, KeyboardInterrupt)
        failed_too = isinstance(error, RunError | InputError) or not interrupted
        plan.end(*(("failed", str(error) or repr(error)) if failed_too else ("interrupted", "")))
        with suppress(RunError):  # on a full disk; readers then see from the lock that the launch is over
            plan.manifest.save(plan.folder)
        if failed_too:
            raise
        note(
            f"Interrupted, with {counted(plan.launch.trials_run, 'new trial')} saved in {plan.folder}. "
            "Launching again runs only the missing ones."
        )
        raise signals.exception() from None
    failures = plan.failures()
    plan.end(*(("failed", f"{counted(len(failures), 'point')} had repeated errors") if failures else ("finished", "")))
    plan.manifest.save(plan.folder)
    for failure in failures[:_MOST_FAILURES]:
        warn(failure)
    if len(failures) > _MOST_FAILURES:
        warn(f"so did {counted(len(failures) - _MOST_FAILURES, 'more point')}.")


@contextmanager
def open_pool(job: Job, options: Options, scheduler: Scheduler, signals: StopSignals) -> Iterator[Pool]:
    with ExitStack() as stack:
        if options.mode == "serial":
            with signals.interruptible():
                stack.enter_context(as_in_a_worker(job))
            yield SerialPool(job, signals)
            return
        if options.mode != "cluster" and job.task.needs_compiling(job.examples):
            with signals.interruptible():
                job.warm_up()  # here, where the user sees its message
        if options.address:
            ray = stack.enter_context(session.cluster(options.address, signals))
            yield RayPool(job, ray, options.workers, scheduler, signals)
            return
        size = min(options.workers or usable_cores(), scheduler.remaining)
        if options.mode == "processes":
            yield stack.enter_context(ProcessPool(job, size, signals))
        else:
            yield RayPool(job, stack.enter_context(session.private(size, signals)), size, scheduler, signals)


def _drive(scheduler: Scheduler, pool: Pool, writer: PartWriter, watcher: Watcher, signals: StopSignals) -> None:
    """Run until nothing is left, or a signal comes. Each worker has one batch at a time, which bounds the memory."""

    def store(rows: pa.RecordBatch) -> None:
        if new := _new_metrics(rows, writer.manifest):
            writer.add_metrics(new)
        writer.add(rows)
        progress.count(rows)

    def collect() -> None:
        for outcome in pool.collect():
            watcher.take(outcome)
            # A signal to all of the launch's processes kills workers too, and no trial is to blame for that.
            if not outcome.batch.is_repeat and (isinstance(outcome, Done) or not signals.requested()):
                scheduler.settle(outcome, store)

    with ProgressDisplay(scheduler) as progress:
        while (scheduler.remaining or watcher.pending) and not signals.requested():
            while pool.has_room() and (batch := watcher.next_batch() or scheduler.next_batch(pool.size)):
                pool.submit(batch)
            collect()
            writer.check()
            progress.tick()
        writer.flush()
        deadline = time.monotonic() + _LAST_WAIT_S
        while pool.busy and time.monotonic() < deadline:
            collect()
        writer.flush()


def _new_metrics(rows: pa.RecordBatch, manifest: Manifest) -> list[Metric]:
    """Return the results that a user's function gives for the first time. One that changes its type ends the launch."""
    known = {metric.name: metric for metric in manifest.metrics}
    own = [metric_of(field) for field in list(rows.schema)[2:] if field.name not in known or known[field.name].own]
    for metric in own:
        if known.get(metric.name, metric).type != metric.type:
            first = rows.filter(rows[metric.name].is_valid()).slice(0, 1).to_pylist()[0]
            raise RunError(
                f"the result {metric.name!r} changes its type: it is {type_in_words(metric)} in the trial "
                f"{first['point_id']}-{first['trial']}, and {type_in_words(known[metric.name])} in others. A column "
                "has one type. Give None where there is no value, and then launch again with --rerun."
            )
    return [metric for metric in own if metric.name not in known]
