"""The loop that joins the scheduler, the workers and the store."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from irs_core.solvers.kernel_cache import is_compiled
from irs_core.solving import warm_up
from irsexp.running.options import Options
from irsexp.running.pool import Pool, SerialPool, as_in_a_worker
from irsexp.running.progress import ProgressDisplay
from irsexp.running.scheduler import Done, Outcome, Scheduler
from irsexp.running.signals import StopSignals
from irsexp.store.writer import PartWriter
from irsexp_tasks.batch import BATCH_TIME_S, Job

_LAST_WAIT_S = 1.5 * BATCH_TIME_S  # after a signal, for the trials that the workers have finished


def drive(scheduler: Scheduler, pool: Pool, writer: PartWriter, signals: StopSignals) -> None:
    """Run until nothing is left, or a signal comes. Each worker has one batch at a time, which bounds the memory."""

    def settle(outcome: Outcome) -> None:
        # A signal to all of the launch's processes kills workers too, and no trial is to blame for that.
        if (isinstance(outcome, Done) or not signals.requested()) and (rows := scheduler.settle(outcome)):
            writer.add(rows)
            progress.count(rows)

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


@contextmanager
def open_pool(job: Job, options: Options, trials: int, signals: StopSignals) -> Iterator[Pool]:
    with ExitStack() as stack:
        if options.mode == "serial":
            with signals.interruptible():
                stack.enter_context(as_in_a_worker(job))
            yield SerialPool(job, signals)
            return
        if options.mode == "local" and "joint" in job.solvers and not is_compiled():
            with signals.interruptible():
                warm_up("joint")  # here, where the user sees its message

        from irsexp.running import ray_session

        if options.address:
            session = stack.enter_context(ray_session.cluster(options.address, signals))
            most_workers = min(options.workers or trials, trials)
        else:
            most_workers = min(options.workers or ray_session.usable_cores(), trials)
            session = stack.enter_context(ray_session.private(most_workers, signals))

        from irsexp.running.ray_pool import RayPool  # imports Ray, which the session has set up by now

        yield stack.enter_context(RayPool(job, session, most_workers, signals))
