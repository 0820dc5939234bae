"""`launch --slurm`: settle what is missing, freeze it, and queue the jobs."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from irsexp.errors import InputError
from irsexp.grid import Grid
from irsexp.notes import command_line, counted, note, warn
from irsexp.running.launch import run_folder
from irsexp.running.plan import Plan, make_plan
from irsexp.slurm import commands
from irsexp.slurm.joining import in_charge, join, join_if_ended
from irsexp.slurm.request import Request
from irsexp.slurm.submission import Submission
from irsexp.slurm.tickets import Tickets, script_of
from irsexp.store.files import write_whole
from irsexp.store.lock import locked
from irsexp.store.opening import create_folder
from irsexp.store.shards import submission_folder
from irsexp.tracking import start_mirror
from irsexp.tracking.settings import OFF, check_uri, chosen_uri, without_passwords


def submit(
    grid: Grid, out: Path | None, request: Request, overrides: Mapping[str, object], tracking_uri: str | None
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
            tickets = Tickets(jobs=min(request.jobs, _shares(plan)), tracking_uri=without_passwords(uri or ""))
            _freeze(plan, request, tickets)
        if tickets.jobs:
            _queue(plan, request, tickets, uri)
    if not tickets.jobs:
        note(f"Nothing to submit: {folder} already holds the grid's trials.")
        if remark := start_mirror(folder, uri).finish():
            note(remark)
        return
    amount = f"{'up to ' if grid.precision else ''}{counted(plan.scheduler.remaining, 'trial')}"
    fewer = ""
    if tickets.jobs < request.jobs:
        fewer = f" A job takes at least one {'point, under [precision]' if grid.precision else 'trial'}."
    note(
        f"Submitted {amount} for {folder}, as Slurm's array {tickets.array_id} of {counted(tickets.jobs, 'job')}."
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


def _freeze(plan: Plan, request: Request, tickets: Tickets) -> None:
    """Once the manifest is saved, no other command writes to the run until the jobs have ended."""
    plan.launch.mode = "slurm"
    if not tickets.jobs:
        plan.end("finished", "")
        return plan.manifest.save(plan.folder)
    records, place = plan.manifest.records(), submission_folder(plan.folder, plan.launch)
    for work in plan.scheduler.works:
        records[work.point.point_id].trials = work.precise_at or records[work.point.point_id].trials
    (place / "logs").mkdir(parents=True)
    Submission.of(plan.grid, plan.folder, tickets.jobs, request.options.serial, request.options.retry).save(place)
    tickets.save(place)
    write_whole(place, script_of(place), _script(request).encode())
    script_of(place).chmod(0o755)
    plan.manifest.save(plan.folder)


def _script(request: Request) -> str:
    """It holds none of the user's text: the run folder is an argument."""
    lines = [
        "#!/bin/sh",
        *(f"#SBATCH {option}" for option in request.defaults()),
        "# exec lets Slurm's SIGTERM reach irsexp, which then saves what is finished.",
        f'exec {shlex.quote(sys.executable)} -P -m irsexp.cli._slurm_job "$@"',
    ]
    return "\n".join(lines) + "\n"


def _queue(plan: Plan, request: Request, tickets: Tickets, uri: str | None) -> None:
    folder = plan.folder.absolute()
    place = submission_folder(folder, plan.launch)
    logs = str(place / "logs").replace("%", "%%")
    variables = {"IRSEXP_TRACKING_URI": uri or ""}  # so that its password is in no file

    def sbatch(role: str, log: str, options: list[str]) -> tuple[str, str]:
        script = [str(script_of(place)), role, str(folder), plan.launch.id]
        return commands.submit([f"--output={logs}/{log}", "--open-mode=append", *options, *script], variables)

    try:
        tickets.array_id, tickets.cluster = sbatch("run", "job-%a.log", request.array_options(tickets.jobs))
    except InputError:
        join(plan.folder, plan.launch.id, cause="Slurm did not take the jobs")
        raise
    tickets.save(place)
    try:
        tickets.joining_id, _ = sbatch("join", "join.log", request.joining_options(tickets.array_id, tickets.cluster))
    except InputError as error:
        warn(
            f"the array is queued, but not the job that collects its trials. {error} When the array has ended, "
            f"`{command_line('status', plan.folder)}` collects them."
        )
    tickets.save(place)
