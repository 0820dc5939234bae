"""The loop that joins the scheduler, the workers and the store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pyarrow as pa

from irsexp.errors import RunError
from irsexp.running.options import Options, usable_cores
from irsexp.running.pool import Pool, SerialPool, as_in_a_worker
from irsexp.running.process_pool import ProcessPool
from irsexp.running.progress import ProgressDisplay
from irsexp.running.ray import session
from irsexp.running.ray.pool import RayPool
from irsexp.running.scheduler import Done, Outcome, Scheduler
from irsexp.running.signals import StopSignals
from irsexp.store.manifest import Manifest
from irsexp.store.writer import PartWriter
from irsexp_tasks.columns import Metric
from irsexp_tasks.results import metric_of, type_in_words
from irsexp_tasks.worker.batch import BATCH_TIME_S, Job

_LAST_WAIT_S = 1.5 * BATCH_TIME_S  # after a signal, for the trials that the workers have finished


def drive(scheduler: Scheduler, pool: Pool, writer: PartWriter, signals: StopSignals) -> None:
    """Run until nothing is left, or a signal comes. Each worker has one batch at a time, which bounds the memory."""

    def store(rows: pa.RecordBatch) -> None:
        if new := _new_metrics(rows, writer.manifest):
            writer.add_metrics(new)
        writer.add(rows)
        progress.count(rows)

    def settle(outcome: Outcome) -> None:
        # A signal to all of the launch's processes kills workers too, and no trial is to blame for that.
        if isinstance(outcome, Done) or not signals.requested():
            scheduler.settle(outcome, store)

    with ProgressDisplay(scheduler) as progress:
        while scheduler.remaining and not signals.requested():
            while pool.has_room() and (batch := scheduler.next_batch(pool.size)):
                pool.submit(batch)
            for outcome in pool.collect():
                settle(outcome)
            writer.check()
            progress.tick()
        writer.flush()
        deadline = time.monotonic() + _LAST_WAIT_S
        while pool.busy and time.monotonic() < deadline:
            for outcome in pool.collect():
                settle(outcome)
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
        if options.mode == "processes":
            yield stack.enter_context(ProcessPool(job, min(usable_cores(), scheduler.remaining), signals))
            return
        if options.address:
            ray = stack.enter_context(session.cluster(options.address, signals))
            limit = options.workers
        else:
            limit = min(options.workers or usable_cores(), scheduler.remaining)
            ray = stack.enter_context(session.private(limit, signals))
        yield RayPool(job, ray, limit, scheduler, signals)
