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

from irs_core.solvers.solution import Status
from irs_core.solving import warm_up
from irsexp.grid import Grid
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.point import Point
from irsexp_tasks.trial import run_trial

_MAX_SAMPLES = 200
_BUDGET_S = 3.0  # after this no further trial is awaited, once one has ended
PATIENCE_S = 10.0  # for the first trial


@dataclass(frozen=True)
class Timing:
    solver: str
    points: int
    timed_trials: int
    seconds_a_trial: float  # `PATIENCE_S`, as a lower bound, if no trial was timed
    failure: str  # the first error that a trial met, if any


def time_solver(grid: Grid, solver: str) -> Timing:
    """Estimate the mean time of a trial over the points that use this solver."""
    points = [point for point in grid.points if point.method.solver == solver]
    sample = _sample(points)
    seconds: dict[tuple[str, str], list[float]] = defaultdict(list)
    failures = []
    for point, (elapsed_s, failure) in zip(sample, list(_timed_trials(grid, sample)), strict=False):
        seconds[_scheme(point)].append(elapsed_s)
        failures.append(failure)
    if not seconds:
        return Timing(solver, len(points), 0, PATIENCE_S, "")
    # A scheme's first trial also builds its problems, which a run does only once.
    means = {scheme: statistics.fmean(times[1:] or times) for scheme, times in seconds.items()}
    typical_s = statistics.fmean(means.values())
    mean_s = statistics.fmean(means.get(_scheme(point), typical_s) for point in points)
    return Timing(solver, len(points), len(failures), mean_s, next(filter(None, failures), ""))


def _scheme(point: Point) -> tuple[str, str]:
    return point.method.protocol, point.method.phases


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
    process = context.Process(target=_run_sample, args=(sender, sample, grid.seed, grid.trials, grid.attachments))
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


def _run_sample(results: Connection, sample: list[Point], seed: int, trials: int, attachments: Attachments) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    os.dup2(2, 1)  # what a user's solver prints is no part of the report
    warm_up(sample[0].method.solver)
    if any(point.method.phase_bits for point in sample):
        warm_up("joint")  # it holds the local search over discrete phases
    threadpool_limits(1)
    results.send(None)
    for index, point in enumerate(sample):
        row = run_trial(point, seed, index % trials, attachments)
        results.send((row["seconds"], row["message"] if row["status"] == Status.ERROR else ""))
