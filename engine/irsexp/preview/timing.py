"""Times a few real trials. They run in a process of their own, which is ended if one takes long."""

import itertools
import multiprocessing
import os
import signal
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from irsexp.grid import Grid
from irsexp_tasks.columns import ERROR
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Batch, Job, run_batch

_MAX_SAMPLES = 200
_BUDGET_S = 3.0  # after this no further trial is awaited, once one has ended
_QUICK_S = 0.005
PATIENCE_S = 10.0  # for the first trial


@dataclass(frozen=True)
class Timing:
    kind: str
    points: int
    timed_trials: int
    seconds_a_trial: float  # `PATIENCE_S`, as a lower bound, if no trial was timed
    failure: str  # the first error that a trial met, if any


def time_trials(grid: Grid, kind: str) -> Timing:
    """Estimate the mean time of a trial over the points of one kind, such as those of one solver."""
    points = [point for point in grid.points if grid.task.kind(point) == kind]
    sample = _sample(points)
    seconds: dict[tuple[str, ...], list[float]] = defaultdict(list)
    failures = []
    for point, (elapsed_s, failure) in zip(sample, list(_timed_trials(grid, sample)), strict=False):
        seconds[_scheme(point)].append(elapsed_s)
        failures.append(failure)
    if not seconds:
        return Timing(kind, len(points), 0, PATIENCE_S, "")
    # A scheme's first trial also builds its problems, which a run does only once.
    means = {scheme: statistics.fmean(times[1:] or times) for scheme, times in seconds.items()}
    typical_s = statistics.fmean(means.values())
    mean_s = statistics.fmean(means.get(_scheme(point), typical_s) for point in points)
    return Timing(kind, len(points), len(failures), mean_s, next(filter(None, failures), ""))


def _scheme(point: Point) -> tuple[str, ...]:
    """Points that differ in a named choice, and not only in numbers, may take very different times."""
    return tuple(value for value in point.parameters.values() if isinstance(value, str))


def _sample(points: Sequence[Point]) -> list[Point]:
    """Take the schemes in turn and their points in shuffled order, so that any prefix represents the grid."""
    by_scheme = defaultdict(list)
    for index in np.random.default_rng(0).permutation(len(points)):
        by_scheme[_scheme(points[index])].append(points[index])
    rounds = zip(*map(itertools.cycle, by_scheme.values()), strict=True)
    return list(itertools.islice(itertools.chain.from_iterable(rounds), _MAX_SAMPLES))


def _timed_trials(grid: Grid, sample: list[Point]) -> Iterator[tuple[float, str]]:
    context = multiprocessing.get_context("spawn")
    results, sender = context.Pipe(duplex=False)
    examples = {id(grid.task.code(point)): point for point in sample}
    job = Job(grid.task, grid.seed, None, tuple(examples.values()))
    process = context.Process(target=_run_sample, args=(sender, job, sample, grid.trials))
    process.start()
    sender.close()
    try:
        results.recv()  # the solver is loaded
        deadline, wait_s = time.monotonic() + _BUDGET_S, PATIENCE_S
        for _ in sample:
            if wait_s <= 0 or not results.poll(wait_s):
                break
            yield results.recv()
            wait_s = deadline - time.monotonic()
    except EOFError:
        yield 0.0, "it ended the process that ran it"
    finally:
        process.kill()
        process.join()
        results.close()


def _run_sample(results: Connection, job: Job, sample: list[Point], trials: int) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    os.dup2(2, 1)  # what a user's solver prints is no part of the report
    job.warm_up()
    threadpool_limits(1)
    results.send(None)
    for index, point in enumerate(sample):
        # The second row is free of the time that a batch takes to set its point up, if the trial is quick enough.
        row = run_batch(job, Batch(point, (index % trials,))).to_pylist()[-1]
        if row["seconds"] < _QUICK_S:
            row = run_batch(job, Batch(point, (index % trials,) * 2)).to_pylist()[-1]
        results.send((row["seconds"], row["message"] if row["status"] == ERROR else ""))
