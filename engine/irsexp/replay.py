"""Running one stored trial again, and saying how the outcome differs."""

import traceback
from dataclasses import dataclass

import numpy as np

from irsexp.errors import InputError
from irsexp.notes import note
from irsexp.running.pool import as_in_a_worker
from irsexp.store.reading import StoredRun
from irsexp_tasks.catalog import FUNCTION_KEYS, load_task
from irsexp_tasks.columns import DRAW_DIGEST, OK, SAVED_DESIGN, TIMEOUT, TIMES, Metric, Row
from irsexp_tasks.inputs import Inputs
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.shipping import UserCodeError
from irsexp_tasks.worker.batch import Batch, Job, run_batch


@dataclass(frozen=True)
class Replay:
    job: Job
    point: Point
    objective: Metric | None
    stored: Row
    again: Row
    differing: list[str]  # columns
    changes: list[str]  # in code, libraries and files since the run

    @property
    def matches(self) -> bool:
        return not self.differing

    def lines(self) -> list[str]:
        lines = [f"trial     {self.stored['trial_id']}", f"stored    {self._outcome(self.stored)}"]
        lines += [f"replayed  {self._outcome(self.again)}", self._verdict()]
        lines += [f"  {name}: {_difference(self.stored.get(name), self.again.get(name))}" for name in self.differing]
        if self.changes:
            lines += ["Since the run:", *(f"  {change}" for change in self.changes)]
        elif not self.matches:
            lines.append(
                "The code and libraries are the same as in the run. Another processor may round numbers differently. "
                "A function of your own must take all its random numbers from `rng`."
            )
        return lines

    def _outcome(self, row: Row) -> str:
        metric = self.objective
        if row["status"] != OK or metric is None:
            return ": ".join(filter(None, [row["status"], row["message"]]))
        value = row.get(metric.name)
        return f"{OK}, {value!r} {metric.unit}" if metric.unit else f"{OK}, {metric.name} = {value!r}"

    def _verdict(self) -> str:
        if self.matches:
            timed_out = self.stored["status"] == TIMEOUT
            return "It matches: the trial timed out again." if timed_out else "It matches the stored row bit for bit."
        if DRAW_DIGEST not in self.stored:
            return "It differs."
        if None in (self.stored[DRAW_DIGEST], self.again[DRAW_DIGEST]):
            return "It differs: an attempt that failed has no channels or result to compare."
        if DRAW_DIGEST in self.differing:
            return "It differs: the channels are not the ones that the run drew."
        return "It differs: the channels are the same, but the solver's result is not."


def replay(run: StoredRun, trial_id: str) -> Replay:
    stored = run.row(trial_id)
    point = next(point for point in run.points if point.point_id == stored["point_id"])
    record = run.manifest.records()[point.point_id]
    then = run.manifest.codes.get(record.code)
    try:
        names = [run.task, *map(point.parameters.get, FUNCTION_KEYS)]
        inputs = Inputs.restore(run.inputs, run.folder, names, (then or run.inputs).metrics)
        task = load_task(run.task, inputs, stored.get(SAVED_DESIGN) is not None, run.keys)
    except (ValueError, ImportError, UserCodeError) as error:
        raise InputError(f"cannot replay {trial_id}: {error}") from None
    # A trial that ran out of time gets as long again, since it may never end.
    job = Job(task, run.seed, stored["seconds"] if stored["status"] == TIMEOUT else None, (point,))
    with as_in_a_worker(job):
        again = run_batch(job, Batch(point, (stored["trial"],)), on_error=_show_traceback).to_pylist()[0]
    # A float's repr tells every bit, and makes NaN equal to itself.
    differing = [name for name in _compared(run, stored, again) if repr(stored.get(name)) != repr(again.get(name))]
    since = [*(then.changes(task.code(point)) if then else ()), *inputs.notes]
    allowed = [f"a launch allowed that {change}" for change in record.changes] if differing else []
    return Replay(job, point, run.manifest.metric(record.objective), stored, again, differing, since + allowed)


def _show_traceback(error: BaseException) -> None:
    """The row has only the message, and whoever replays an error wants the rest."""
    note("".join(traceback.format_exception(error)))


def _compared(run: StoredRun, stored: Row, again: Row) -> list[str]:
    """A metric that irsexp gained after the row was stored has nothing to differ from."""
    if stored["status"] == TIMEOUT:
        return ["status"]
    same_status = stored["status"] == again["status"]
    known = [name for name, metric in run.metrics.items() if stored[name] is not None or metric.own or not same_status]
    return [name for name in known if name not in TIMES]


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
