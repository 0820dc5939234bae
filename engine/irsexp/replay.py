"""Running one stored trial again, and saying how the outcome differs."""

import shutil
import tempfile
import traceback
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irsexp.analysis.caveats import unrepeatable_warning
from irsexp.errors import InputError
from irsexp.notes import note
from irsexp.running.code_changes import agree
from irsexp.running.pool import as_in_a_worker
from irsexp.running.watching import is_own_time
from irsexp.store.own_files import changed_files, files_of_the_study, present_fingerprint, put
from irsexp.store.reading import StoredRun
from irsexp_tasks.catalog import FUNCTION_KEYS, load_task
from irsexp_tasks.columns import (
    CHECKSUM_TOLERANCE,
    DRAW_CHECKSUM,
    DRAW_DIGEST,
    OK,
    SAVED_DESIGN,
    TIMEOUT,
    TIMES,
    Metric,
    Row,
)
from irsexp_tasks.inputs import Inputs
from irsexp_tasks.point import Point
from irsexp_tasks.user_code.shipping import ShippedCode, UserCodeError
from irsexp_tasks.worker.batch import Batch, Job, run_batch

_BOUND = "upper_bound_bps_hz"
_DEEP_FOLDER = "a/b/c/d/study"  # so that a file such as ../data/weights.npy has its place too


@dataclass(frozen=True)
class Replay:
    job: Job
    point: Point
    objective: Metric | None
    stored: Row
    again: Row
    differing: list[str]  # columns
    changes: list[str]  # in code, libraries and files since the run
    unrepeatable: Sequence[str] = ()  # the results that the launch found not to repeat

    @property
    def matches(self) -> bool:
        return not self.differing

    def lines(self) -> list[str]:
        lines = [f"trial     {self.stored['trial_id']}", f"stored    {self._outcome(self.stored)}"]
        lines += [f"replayed  {self._outcome(self.again)}", self._verdict()]
        lines += [f"  {name}: {_difference(self.stored.get(name), self.again.get(name))}" for name in self.differing]
        if self.changes:
            lines += ["Since the run:", *(f"  {change}" for change in self.changes)]
        if self.unrepeatable and not self.matches:
            lines.append(unrepeatable_warning("The launch found that these trials", self.unrepeatable))
        elif not (self.matches or self.changes):
            lines.append(f"The code and libraries are the same as in the run. {self._cause()}")
        return lines

    @property
    def _has_rounded_channels(self) -> bool:
        """Older rows have no checksum, but their bound follows from the channels too."""
        then, now = self.stored, self.again
        if DRAW_DIGEST not in self.differing:
            return False
        if then.get(DRAW_CHECKSUM) is not None and now.get(DRAW_CHECKSUM) is not None:
            return bool(abs(then[DRAW_CHECKSUM] - now[DRAW_CHECKSUM]) <= CHECKSUM_TOLERANCE)
        return bool(then.get(_BOUND)) and agree(then[_BOUND], now.get(_BOUND))

    def _cause(self) -> str:
        is_slight = all(agree(self.stored.get(name), self.again.get(name)) for name in self.differing)
        if self._has_rounded_channels or is_slight or not self.job.task.code(self.point).is_the_users:
            return "Another kind of processor rounds numbers differently, and a solver can magnify that."
        if all(is_own_time(self.job.task, name) for name in self.differing):
            return "These results seem to be times that your code measures, which never repeat."
        return (
            "Your code must take its random numbers from `rng`, keep nothing from one trial for the next, and list the "
            "files of other programs in IRSEXP_FILES. If it does, another kind of processor has rounded differently."
        )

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
        if self._has_rounded_channels:
            return "It differs: the channels are not equal bit for bit, but they are the same draw, rounded otherwise."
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
        seen = {name: file for name, file in run.manifest.seen_files.items() if file.is_declared}
        if inputs.notes or not all(
            any(present_fingerprint(file, each) for each in inputs.folders) for file in seen.values()
        ):
            inputs = _from_the_runs_copies(run, inputs)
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
    if task.code(point).is_the_users and not inputs.code.working_directory:
        grid_folder = next(filter(Path.is_dir, inputs.folders), run.folder)
        since += [f"{name} changed" for name in changed_files(run.manifest, grid_folder)]
    since += [f"{name} changed while the run grew" for name, file in run.manifest.seen_files.items() if file.mixed]
    allowed = [f"a launch allowed that {change}" for change in record.changes] if differing else []
    return Replay(
        job,
        point,
        run.manifest.metric(record.objective),
        stored,
        again,
        differing,
        since + allowed,
        record.unrepeatable or (),
    )


def _from_the_runs_copies(run: StoredRun, inputs: Inputs) -> Inputs:
    """Return the inputs with all of the user's code and data as the run read them, in a temporary folder."""
    root = Path(tempfile.mkdtemp(prefix="irsexp-replay-"))
    folder, lost = root / _DEEP_FOLDER, []
    code = ShippedCode(
        {
            name: replace(source, path=str(folder / source.file_name(name)))
            for name, source in run.inputs.sources.items()
        },
        str(folder),
    )
    weakref.finalize(code, shutil.rmtree, root, ignore_errors=True)
    try:
        folder.mkdir(parents=True)
        for place, content in files_of_the_study(run.folder, run.manifest).items():
            if content is None or not put(content, place, root, _DEEP_FOLDER):
                lost.append(f"the run cannot supply {place}")
    except OSError as error:
        raise ValueError(f"the run's copies of your files cannot be written to {root}: {error.strerror}") from None
    notes = inputs.notes or ("using the run's own copies of your files, since some are gone",)
    return replace(inputs, code=code, notes=(*notes, *lost))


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
