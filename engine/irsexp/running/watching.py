"""What a launch learns about the user's code while it runs: whether a trial repeats, and which files it reads."""

import os
import posixpath
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from irsexp.analysis.caveats import unrepeatable_warning
from irsexp.notes import first_few, warn
from irsexp.running.code_changes import agree
from irsexp.running.plan import Plan
from irsexp.running.scheduler import Done, Outcome
from irsexp.store.compatibility import listed
from irsexp.store.manifest import SeenFile
from irsexp.store.own_files import add_seen_file, fingerprint_of, keep_copies
from irsexp.text import printable
from irsexp_tasks.columns import FAILED_STATUSES, MESSAGE, TIMES, Row
from irsexp_tasks.inputs import path_from
from irsexp_tasks.point import Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.sources import Source
from irsexp_tasks.worker.batch import Batch, report_of

MOST_REPEATS = 16
_TRIALS_A_REPEAT = 100  # beyond the first
_READS_A_CLOCK = re.compile(r"perf_counter|process_time|thread_time|monotonic|timeit|\btime(_ns)?\(|\bnow\(")
_NAME_OF_A_TIME = re.compile(r"time|second|elapsed|duration|latency|wall|cpu|(^|_)(t|dt|secs?|[mun]?s)($|_)", re.I)


def differing_results(task: Task, first: Sequence[Row], again: Sequence[Row]) -> list[str] | None:
    """Name the results that differ between two runs of the same trials. Return None if none ended both times."""
    later = {row["trial"]: row for row in again if row["status"] not in FAILED_STATUSES}
    pairs = [(row, later[row["trial"]]) for row in first if row["trial"] in later]
    if not (pairs := [pair for pair in pairs if pair[0]["status"] not in FAILED_STATUSES]):
        return None
    return [
        name
        for name in dict.fromkeys(name for pair in pairs for row in pair for name in row)
        if name not in (*TIMES, MESSAGE.name)
        and not all(agree(old.get(name), new.get(name)) for old, new in pairs)
        and not is_own_time(task, name)
    ]


def is_own_time(task: Task, name: str) -> bool:
    """Say whether a result is named like a time, and comes from code that reads a clock. It need not repeat."""
    is_own = all(metric.name != name for metric in task.metrics)
    sources = task.inputs.code.sources.values()
    return is_own and bool(_NAME_OF_A_TIME.search(name)) and any(_READS_A_CLOCK.search(each.text) for each in sources)


def seen_files(reported: Mapping[str, str], task: Task, since: float) -> dict[str, SeenFile]:
    """Describe the files that a worker has read, by name. Data that was written `since` that time is no input."""
    grid_folder, sources = task.inputs.folders[0], task.inputs.code.sources.values()
    known = {os.path.normpath(Path(source.path).parent / name) for source in sources for name in source.data_files}
    files: dict[str, SeenFile] = {}

    def add(name: str, path: Path, is_declared: bool, is_python: bool = False) -> None:
        if str(path) not in known and (fingerprint := fingerprint_of(path, is_python)):
            known.add(str(path))
            place = {"path": str(path), "from_grid": path_from(grid_folder, path)}
            files[name] = SeenFile(**place, fingerprint=fingerprint, is_declared=is_declared, is_python=is_python)

    for text, module in sorted(reported.items(), key=lambda each: not each[0].endswith(".py")):
        name = path_from(grid_folder, path := Path(text))
        is_inside, is_python = path.is_relative_to(grid_folder), path.suffix == ".py"
        with suppress(OSError, ValueError):  # it is gone, or only another machine has it
            if module and not is_inside:  # a bundle has it beside the grid, where an import finds it
                name = "/".join(path.parts[-(module.count(".") + 1 + (path.stem == "__init__")) :])
            is_setting = not is_inside and any(part.startswith(".") for part in Path(name).parts if part != "..")
            if module or is_python or not (is_setting or path.stat().st_mtime > since):
                add(name, path, bool(module) or is_python, is_python)
            for each in Source.read(path).data_files if is_python else ():
                add(
                    posixpath.normpath(posixpath.join(name, "..", each)),
                    Path(os.path.normpath(path.parent / each)),
                    True,
                )
    return files


def undeclared_warning(names: Sequence[str]) -> str:
    return printable(
        f"your code reads {first_few(names)}, which IRSEXP_FILES does not list. So the run keeps no copy, and a change "
        'only brings a warning. If results depend on a file, list it in your module: IRSEXP_FILES = ["name"].'
    )


class Watcher:
    """Has some trials of each kind of user's code run twice, and records the files that the workers report.

    The first run of those trials follows others in its worker, and the second follows a new import. So the two differ
    if a module keeps a generator, a warm start or any other state that changes a result.
    """

    def __init__(self, plan: Plan, save: Callable[[], None]) -> None:
        self._plan, self._task, self._save = plan, plan.job.task, save
        self._records, self._began = plan.manifest.records(), time.time()
        works = plan.scheduler.works if self._task.inputs.code.sources else []
        own = [work.point for work in works if work.remaining and self._task.code(work.point).is_the_users]
        self._kinds = list(dict.fromkeys(map(self._task.kind, own)))
        self._unchecked: dict[tuple[object, ...], list[str]] = {}  # points that run the same branches of the code
        verdicts = {
            self._group(point): verdict
            for point in (plan.grid.points if own else ())
            if (verdict := self._records[point.point_id].unrepeatable) is not None
        }
        for point in own:
            self._records[point.point_id].unrepeatable = verdicts.get(group := self._group(point))
            if group not in verdicts and plan.repeats_trials:
                self._unchecked.setdefault(group, []).append(point.point_id)
        self._count = min(
            max(plan.scheduler.remaining // (_TRIALS_A_REPEAT * (len(self._unchecked) or 1)), 1), MOST_REPEATS
        )
        self._first_runs: dict[tuple[object, ...], tuple[Point, list[Row], bool]] = {}  # and whether after others
        self._running: dict[tuple[object, ...], list[Row]] = {}
        self._imported_anew: set[str] = set()
        self._known_paths: set[str] = set()
        self._has_warned = self._has_named_data = False

    @property
    def pending(self) -> bool:
        return bool(self._first_runs or self._running)

    def next_batch(self) -> Batch | None:
        for group, (point, rows, follows_others) in self._first_runs.items():
            if follows_others or not self._plan.scheduler.remaining:
                self._running[group] = self._first_runs.pop(group)[1]
                anew = follows_others and self._task.kind(point) not in self._imported_anew  # an import may be slow
                self._imported_anew.update([self._task.kind(point)] if anew else [])
                return Batch(point, tuple(row["trial"] for row in reversed(rows)), is_repeat=True, imports_anew=anew)
        return None

    def take(self, outcome: Outcome) -> None:
        """Look at the outcome of any batch."""
        if not self._kinds:
            return
        point, rows = outcome.batch.point, outcome.rows if isinstance(outcome, Done) else None
        if rows:
            self._record_files(report_of(rows).files)
        if (group := self._group(point)) not in self._unchecked:
            return
        if outcome.batch.is_repeat:
            self._judge(group, rows)
        elif rows and group not in self._running and not self._first_runs.get(group, (0, 0, False))[2]:
            last = rows.slice(max(len(rows) - self._count, 0)).to_pylist()
            if ended := [row for row in last if row["status"] not in FAILED_STATUSES]:
                is_enough = len(rows) >= self._count or 2 * sum(row["seconds"] for row in last) > 0.1
                self._first_runs[group] = point, ended, report_of(rows).trials_run > 1 and is_enough

    def _group(self, point: Point) -> tuple[object, ...]:
        choices = [value for value in point.options.values() if isinstance(value, str | bool)]
        return self._task.kind(point), self._records[point.point_id].code, *choices

    def _judge(self, group: tuple[object, ...], again: pa.RecordBatch | None) -> None:
        differing = differing_results(self._task, self._running.pop(group), again.to_pylist() if again else [])
        for point_id in self._unchecked.pop(group):
            record, by_code = self._records[point_id], self._plan.launch.unrepeatable
            record.unrepeatable = differing
            if differing is not None:
                by_code[record.code] = listed([by_code.get(record.code, []), differing])
        self._save()
        if differing and not self._has_warned:
            self._has_warned = True
            warn(unrepeatable_warning("the trials", differing))

    def _record_files(self, reported: Mapping[str, str]) -> None:
        if not (new := {path: module for path, module in reported.items() if path not in self._known_paths}):
            return
        self._known_paths |= new.keys()
        manifest, undeclared = self._plan.manifest, []
        for name, file in (files := seen_files(new, self._task, self._began)).items():
            undeclared += [] if file.is_declared or name in manifest.seen_files else [name]
            file.kinds = self._kinds
            add_seen_file(manifest, name, file)
            self._known_paths.add(file.path)
        if files:
            keep_copies(self._plan.folder, manifest)
            self._save()
        if undeclared and not self._has_named_data:
            self._has_named_data = True
            warn(undeclared_warning(undeclared))
