"""What `irsexp check` prints about any grid, with the time of a few real trials in a process of their own."""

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

from irsexp.analysis.caveats import unrepeatable_warning
from irsexp.analysis.keys import distinct_values
from irsexp.grid import Grid
from irsexp.notes import counted
from irsexp.running.options import usable_cores
from irsexp.running.watching import MOST_REPEATS, differing_results, seen_files, undeclared_warning
from irsexp.text import duration_text, printable, table_lines, value_text
from irsexp_tasks.catalog import FUNCTION_KEYS
from irsexp_tasks.columns import ERROR
from irsexp_tasks.point import Point
from irsexp_tasks.worker.batch import Batch, Job, report_of, run_batch
from irsexp_tasks.worker.threads import one_thread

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
    warnings: Sequence[str] = ()  # of what the user's code did


def time_trials(grid: Grid, kind: str) -> Timing:
    """Estimate the mean time of a trial over the points of one kind, such as those of one solver."""
    points = [point for point in grid.points if grid.task.kind(point) == kind]
    sample = _sample(points)
    seconds: dict[tuple[str, ...], list[float]] = defaultdict(list)
    failures, warnings = [], list[str]()
    for point, (elapsed_s, failure) in zip(sample, list(_timed_trials(grid, sample, warnings)), strict=False):
        seconds[_scheme(point)].append(elapsed_s)
        failures.append(failure)
    if not seconds:
        return Timing(kind, len(points), 0, PATIENCE_S, "")
    # A scheme's first trial also builds its problems, which a run does only once.
    means = {scheme: statistics.fmean(times[1:] or times) for scheme, times in seconds.items()}
    typical_s = statistics.fmean(means.values())
    mean_s = statistics.fmean(means.get(_scheme(point), typical_s) for point in points)
    return Timing(kind, len(points), len(failures), mean_s, next(filter(None, failures), ""), warnings)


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


def _timed_trials(grid: Grid, sample: list[Point], warnings: list[str]) -> Iterator[tuple[float, str]]:
    """`warnings` gains what the trials show of the user's code."""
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
        for index, point in enumerate(sample):
            if wait_s <= 0 or not results.poll(wait_s):
                break
            yield results.recv()
            if index == 0 and grid.task.code(point).is_the_users:
                if not results.poll(2 * PATIENCE_S):
                    break
                warnings += results.recv()
            wait_s = deadline - time.monotonic()
    except EOFError:
        yield 0.0, "it ended the process that ran it"
    finally:
        process.kill()
        process.join()
        results.close()


def _run_sample(results: Connection, job: Job, sample: list[Point], trials: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    os.dup2(2, 1)  # what a user's solver prints is no part of the report
    began = time.time()
    with one_thread(job):
        results.send(None)
        for index, point in enumerate(sample):
            # The second row is free of the time that a batch takes to set its point up, if the trial is quick enough.
            row = run_batch(job, Batch(point, (index % trials,))).to_pylist()[-1]
            if row["seconds"] < _QUICK_S:
                row = run_batch(job, Batch(point, (index % trials,) * 2)).to_pylist()[-1]
            results.send((row["seconds"], row["message"] if row["status"] == ERROR else ""))
            if index == 0 and job.task.code(point).is_the_users:
                count = MOST_REPEATS if row["seconds"] < _QUICK_S else 1
                results.send(_watched(job, Batch(point, tuple((1 + each) % trials for each in range(count))), began))


def _watched(job: Job, batch: Batch, began: float) -> list[str]:
    """Run trials twice, as a launch does, and return the warnings that it would give."""
    first = run_batch(job, batch)
    again = run_batch(job, Batch(batch.point, batch.trials[: len(first)][::-1], imports_anew=True))
    differing = differing_results(job.task, first.to_pylist(), again.to_pylist())
    files = seen_files(report_of(again).files, job.task, began)
    undeclared = [name for name, file in files.items() if not file.is_declared]
    return [
        *([unrepeatable_warning(f"the trials of {job.task.kind(batch.point)}", differing)] if differing else []),
        *([undeclared_warning(undeclared)] if undeclared else []),
    ]


_MAX_LISTED_POINTS = 24
_MAX_LISTED_VALUES = 8


def overview(grid: Grid) -> list[str]:
    most = "up to " if grid.precision else ""
    lines = [
        f"{grid.name}: {counted(len(grid.points), 'point')} x {most}{counted(grid.trials, 'trial')} "
        f"= {most}{counted(len(grid.points) * grid.trials, 'trial')}, seed {grid.seed}",
        *filter(None, [printable(grid.description)]),
        *(
            f"  {key}: {_listed(distinct_values(grid.points, key))}"
            for key in dict.fromkeys([*grid.swept, *(key for key in FUNCTION_KEYS if key in grid.task.keys)])
        ),
    ]
    if target := grid.precision:
        unit = " dB" if target.db else " bps/Hz" if target.ci_half_width_bps_hz else ""
        width = f"{100 * target.ci_relative:g} %" if target.ci_relative else f"{target.half_width:g}{unit}"
        lines.append(
            f"A point ends once its {'median' if target.median else 'mean'} is known to {width}, "
            f"after at least {counted(target.min_trials, 'trial')}."
        )
    return lines


def points(grid: Grid, list_all: bool) -> list[str]:
    listed = grid.points if list_all else grid.points[:_MAX_LISTED_POINTS]
    rows = [[point.point_id, *(value_text(point.parameters[key]) for key in grid.swept)] for point in listed]
    lines = table_lines("Points", ["point_id", *grid.swept], rows, len(grid.swept) + 1)
    if len(listed) < len(grid.points):
        lines.append(f"  and {len(grid.points) - len(listed):,} more; --all lists them")
    return lines


def channel_files(grid: Grid) -> list[str]:
    lines = grid.task.describe_inputs()
    return ["Your channels and code", *(f"  {printable(line)}" for line in lines)] if lines else []


def time_estimate(grid: Grid, timings: Sequence[Timing]) -> list[str]:
    total_s = sum(timing.seconds_a_trial * timing.points * grid.trials for timing in timings)
    workers = min(usable_cores(), len(grid.points) * grid.trials)
    about = "about" if all(timing.timed_trials for timing in timings) else "more than"
    lines = [
        f"Time estimate{' for the most trials' if grid.precision else ''}: {about} {duration_text(total_s / workers)} "
        f"on {counted(workers, 'core')} ({duration_text(total_s)} on one), and some seconds to start."
    ]
    for timing in timings:
        each = duration_text(timing.seconds_a_trial)
        measured = f"{each} a trial, from {counted(timing.timed_trials, 'trial')}"
        lines.append(f"  {timing.kind}: {measured if timing.timed_trials else f'no trial ended within {each}'}")
    return lines


def _listed(values: Sequence[object]) -> str:
    texts = [f'"{value}"' if isinstance(value, str) and "," in value else value_text(value) for value in values]
    if len(texts) <= _MAX_LISTED_VALUES:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, ..., {texts[-1]} ({len(texts):,} values)"
