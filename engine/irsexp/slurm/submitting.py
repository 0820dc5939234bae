"""`launch --slurm`: settle what is missing, freeze it for the jobs, and queue them."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from irsexp.errors import InputError
from irsexp.grid import Grid, Precision
from irsexp.notes import command_line, counted, note, warn
from irsexp.running.launch import run_folder
from irsexp.running.options import Options
from irsexp.running.plan import Plan, make_plan
from irsexp.slurm import queue
from irsexp.slurm.joining import in_charge, join, join_if_ended
from irsexp.slurm.queue import SubmittedJobs
from irsexp.slurm.states import hopeless_waits
from irsexp.store.compatibility import listed
from irsexp.store.folder import locked, write_whole
from irsexp.store.manifest import Manifest
from irsexp.store.opening import create_folder
from irsexp.store.shards import submission_folder
from irsexp.tracking import start_mirror
from irsexp.tracking.settings import OFF, check_uri, chosen_uri, without_passwords
from irsexp_tasks.catalog import load_task
from irsexp_tasks.columns import as_tuples
from irsexp_tasks.fingerprints import differences, worker_code
from irsexp_tasks.inputs import InputRecord, Inputs
from irsexp_tasks.point import OPTION_PREFIX, Point
from irsexp_tasks.task import Task
from irsexp_tasks.user_code.shipping import UserCodeError
from irsexp_tasks.user_code.sources import digest

_REFUSED = {
    ("--array", "-a"): "--slurm N sets the array. To run at most 8 jobs at a time, write --array=%8",
    ("--wrap", ""): "irsexp writes the batch script",
    ("--wait", "-W"): "the launch returns at once. Follow the jobs with `irsexp status`",
    ("--test-only", ""): "it submits nothing. Use `irsexp check` to try a grid",
    ("--quiet", "-Q"): "irsexp must read the job's id",
}
_LIMIT = re.compile(r"--array=(%[1-9]\d*)")
_NO_MEMORY = "--mem=none"  # irsexp's own word; sbatch has none for asking nothing
_FILE = "submission.json"


@dataclass(frozen=True)
class ArrayRequest:
    jobs: int
    options: Options
    words: tuple[str, ...]  # for sbatch, as the user gave them
    limit: str = ""  # on the jobs that run at a time, as in "%8"
    asks_for_memory: bool = True  # whether the script holds the default

    @classmethod
    def parse(cls, jobs: int | None, sbatch: Sequence[str], options: Options) -> Self:
        if jobs is None:
            raise InputError("--sbatch gives options to Slurm, so it needs --slurm N.")
        if type(jobs) is not int or jobs < 1:
            raise InputError(f"--slurm must be a number of jobs from 1 up, not {jobs!r}.")
        if not all(isinstance(text, str) for text in sbatch):
            raise InputError('sbatch must be one string, as in sbatch="--partition=short --time=1:00:00".')
        if options.address is not None or options.shard:
            other = "--shard" if options.shard else "--address"
            raise InputError(f"--slurm shares the trials out among its own jobs, so it cannot go with {other}.")
        if options.backend == "ray":
            raise InputError("the jobs of --slurm use plain worker processes, so it cannot go with --backend ray.")
        words = [word for text in sbatch for word in _split(text)]
        limits = [found[1] for word in words if (found := _LIMIT.fullmatch(word))]
        # The user's options override the script's, but sbatch refuses two kinds of memory option.
        sets_memory = any(word.startswith("--mem") and "bind" not in word for word in words)
        sets_memory |= any(name.startswith("SBATCH_MEM_PER_") for name in os.environ)
        passed_on = tuple(word for word in words if not _LIMIT.fullmatch(word) and word != _NO_MEMORY)
        request = cls(jobs, options, passed_on, "".join(limits[-1:]), not sets_memory)
        request._check_words()
        return request

    def _check_words(self) -> None:
        for (long, short), reason in _REFUSED.items():
            if self._has(long, short):
                raise InputError(f"--sbatch {long} cannot be used: {reason}.")
        if self.options.workers and self._has("--cpus-per-task", "-c"):
            raise InputError("--workers sets each job's cores, and so does --cpus-per-task. Leave one of them out.")
        for before, word in zip(("=", *self.words), self.words, strict=False):
            if word == "--" or (not word.startswith("-") and ("=" in before or not before.startswith("-"))):
                raise InputError(f'--sbatch: {word!r} is not an option. Write options as in --sbatch "--time=1:00:00".')

    def _has(self, long: str, short: str) -> bool:
        """Say whether the user gave an option. sbatch also takes the first letters of a long one."""
        names = (word.partition("=")[0] for word in self.words)
        return any((len(name) > 3 and long.startswith(name)) or (short and name.startswith(short)) for name in names)

    def defaults(self) -> list[str]:
        """Return the script's options. One core is Slurm's own default, and naming it clashes with other options."""
        return ["--job-name=irsexp", "--time=04:00:00", *(["--mem-per-cpu=2G"] if self.asks_for_memory else [])]

    def array_options(self, jobs: int) -> list[str]:
        cores = [f"--cpus-per-task={self.options.workers}"] if self.options.workers else []
        return [*cores, *self.words, f"--array=1-{jobs}{self.limit}"]

    def joining_options(self, submitted: SubmittedJobs) -> list[str]:
        """Return the options of the last job. It goes where the array went, and starts when all of that has ended."""
        words = [word for word in self.words if word not in ("--hold", "-H", "--exclusive")]
        return [*words, f"--dependency=afterany:{submitted.array_id}", *submitted.cluster_options]


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"--sbatch {text}: {str(error).lower()}.") from None


class Submission(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    jobs: int
    serial: bool
    workers: int | None = None
    retry: bool
    trials: int
    trial_timeout_s: float | None
    precision: Precision | None
    save_designs: bool
    options: dict[str, dict[str, Any]]  # of each of the grid's points, as typed: a run does not tell 10 from 10.0
    attachments: InputRecord  # it holds the text of the user's code
    installed: dict[str, str]

    @classmethod
    def of(cls, grid: Grid, run_folder: Path, jobs: int, options: Options) -> Self:
        return cls(
            jobs=jobs,
            serial=options.serial,
            workers=options.workers,
            retry=options.retry,
            trials=grid.trials,
            trial_timeout_s=grid.trial_timeout_s,
            precision=grid.precision,
            save_designs=grid.task.save_designs,
            options={point.point_id: point.options for point in grid.points},
            attachments=grid.task.inputs.record(run_folder),
            installed=_installed_code(),
        )

    @classmethod
    def read(cls, place: Path) -> Self:
        return cls.model_validate_json((place / _FILE).read_bytes())

    def save(self, place: Path) -> None:
        write_whole(place, place / _FILE, self.model_dump_json().encode())

    def grid(self, run_folder: Path, manifest: Manifest) -> Grid:
        """Return the grid as submitted, or raise an `InputError` if what could not be frozen has changed."""
        _refuse(differences(self.installed, _installed_code()))
        task, stored = self._task(run_folder, manifest), {each.point_id: each for each in manifest.resolved_points()}
        points = tuple(_with_options(stored[point_id], options) for point_id, options in self.options.items())
        records = manifest.records()
        _refuse(listed(manifest.codes[records[point.point_id].code].changes(task.code(point)) for point in points))
        return Grid(
            name=manifest.name,
            description="",
            seed=manifest.seed,
            trials=self.trials,
            trial_timeout_s=self.trial_timeout_s,
            precision=self.precision,
            points=points,
            swept=tuple(manifest.swept),
            given=tuple(manifest.given),
            scheme_keys=tuple(manifest.scheme_keys),
            task=task,
            warnings=(),
            text=manifest.grid_text,
            path=run_folder,
        )

    def _task(self, run_folder: Path, manifest: Manifest) -> Task:
        try:
            inputs = Inputs.as_recorded(self.attachments, run_folder)
            return load_task(manifest.task, inputs, self.save_designs, [key.name for key in manifest.keys])
        except (ValueError, ImportError, UserCodeError) as error:
            raise _refusal([str(error).rstrip(".")]) from None


def _with_options(point: Point, options: dict[str, Any]) -> Point:
    keys = {name: value for name, value in point.parameters.items() if value is not None}
    return Point(point.point_id, keys | {OPTION_PREFIX + name: as_tuples(value) for name, value in options.items()})


def _installed_code() -> dict[str, str]:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    engine = digest(file.read_text(encoding="utf-8") for file in files if file.stem.isidentifier())
    return worker_code([]) | {"irsexp's code of the engine": engine}


def _refuse(changes: list[str]) -> None:
    if changes:
        raise _refusal(changes)


def _refusal(changes: Iterable[str]) -> InputError:
    return InputError(
        f"this is not what was submitted: {'; '.join(changes)}. The job ran no trial. Undo the change or keep it, "
        "and then launch again."
    )


def submit(
    grid: Grid, out: Path | None, request: ArrayRequest, overrides: Mapping[str, object], tracking_uri: str | None
) -> None:
    folder, uri = run_folder(grid, out, None), chosen_uri(tracking_uri)
    _check(folder, uri)
    for warning in grid.warnings:
        warn(warning)
    create_folder(folder)
    with in_charge(folder):
        join_if_ended(folder)
        with locked(folder):
            plan = make_plan(grid, folder, request.options, overrides)
            jobs, place = min(request.jobs, _shares(plan)), submission_folder(folder.absolute(), plan.launch)
            submitted = SubmittedJobs(place=place, jobs=jobs, tracking_uri=without_passwords(uri or ""))
            _freeze(plan, request, submitted)
        if submitted.jobs:
            _queue(plan, request, submitted, uri)
    if not submitted.jobs:
        note(f"Nothing to submit: {folder} already holds the grid's trials.")
        if remark := start_mirror(folder, uri).finish():
            note(remark)
        return
    fewer = ""
    if submitted.jobs < request.jobs:
        fewer = f" A job takes at least one {'point, under [precision]' if grid.precision else 'trial'}."
    note(
        f"Submitted {plan.amount} for {folder}, as Slurm's array {submitted.array_id} of {counted(jobs, 'job')}."
        f"{fewer}\nThe jobs have their own copy of the grid and of your code, so you may edit both."
    )
    note("\n  ".join(["Next:", *(command_line(verb, folder) for verb in ("status", "summary", "cancel"))]))


def _check(folder: Path, uri: str | None) -> None:
    if not shutil.which("sbatch"):
        raise InputError("--slurm needs sbatch, which this machine lacks. Launch on the cluster's login node.")
    if "\\" in str(folder.absolute()) or not str(folder.absolute()).isprintable():
        raise InputError(
            f"Slurm cannot write logs in {str(folder.absolute())!r}, whose name has a backslash or a control "
            "character. Choose another folder with --out."
        )
    if uri not in (None, OFF):
        check_uri(uri or "")


def _shares(plan: Plan) -> int:
    """Return into how many shares the work can be divided."""
    return sum(work.remaining > 0 for work in plan.scheduler.works) if plan.grid.precision else plan.scheduler.remaining


def _freeze(plan: Plan, request: ArrayRequest, submitted: SubmittedJobs) -> None:
    """Save what the jobs need. From then on, no other command writes to the run until they have ended."""
    plan.launch.mode = "slurm"
    if not submitted.jobs:
        plan.end("finished", "")
        return plan.manifest.save(plan.folder)
    records, place = plan.manifest.records(), submitted.place
    for work in plan.scheduler.works:
        records[work.point.point_id].trials = work.precise_at or records[work.point.point_id].trials
    (place / "logs").mkdir(parents=True)
    Submission.of(plan.grid, plan.folder, submitted.jobs, request.options).save(place)
    submitted.save()
    plan.manifest.save(plan.folder)


def _write_script(request: ArrayRequest, submitted: SubmittedJobs) -> None:
    """Write the batch script. It holds none of the user's text: the run folder is an argument."""
    lines = [
        "#!/bin/sh",
        *(f"#SBATCH {option}" for option in request.defaults()),
        "# exec lets Slurm's SIGTERM reach irsexp, which then saves what is finished.",
        f'exec {shlex.quote(sys.executable)} -P -m irsexp.cli._slurm_job "$@"',
    ]
    write_whole(submitted.place, submitted.script, "\n".join([*lines, ""]).encode())
    submitted.script.chmod(0o755)


def _queue(plan: Plan, request: ArrayRequest, submitted: SubmittedJobs, uri: str | None) -> None:
    logs = str(submitted.place / "logs").replace("%", "%%")
    variables = {"IRSEXP_TRACKING_URI": uri or ""}  # so that its password is in no file

    def sbatch(role: str, log: str, options: list[str]) -> queue.Receipt:
        script = [str(submitted.script), role, str(plan.folder.absolute()), plan.launch.id]
        return queue.submit([f"--output={logs}/{log}", "--open-mode=append", *options, *script], variables)

    def queue_array(request: ArrayRequest) -> queue.Receipt:
        _write_script(request, submitted)
        try:
            return sbatch("run", "job-%a.log", request.array_options(submitted.jobs))
        except InputError as error:
            if not (request.asks_for_memory and re.search(r"\bmem(ory|\b)", str(error), re.IGNORECASE)):
                raise
        note("Slurm has refused the default of 2 GB for each core, so the jobs now ask for no amount of memory.")
        return queue_array(replace(request, asks_for_memory=False))

    try:
        array = queue_array(request)
    except InputError:
        join(plan.folder, plan.launch.id, cause="Slurm did not take the jobs")
        raise
    submitted.accept(array)
    warnings = array.warnings
    try:
        joining = sbatch("join", "join.log", request.joining_options(submitted))
        submitted.joining_id, warnings = joining.job_id, warnings + joining.warnings
    except InputError as error:
        warnings.append(
            f"the array is queued, but not the job that collects its trials. {error} When the array has ended, "
            f"`{command_line('status', plan.folder)}` collects them."
        )
    submitted.save()
    with suppress(queue.SlurmError):
        warnings += hopeless_waits(submitted.queued(submitted.array_id), plan.folder)
    for warning in dict.fromkeys(warnings):
        warn(warning)
