"""What the jobs do: each of the array runs its share, and one more joins the shares."""

import math
import os
from pathlib import Path

from irsexp.errors import InputError, RunError
from irsexp.notes import command_line, note
from irsexp.running.launch import launched
from irsexp.running.options import Options
from irsexp.running.plan import Plan
from irsexp.running.shard import Shard
from irsexp.slurm.joining import join, open_launch
from irsexp.slurm.shares import plan_share, shard_manifest
from irsexp.slurm.submission import Submission
from irsexp.slurm.tickets import MIRRORED, Tickets
from irsexp.store.lock import locked
from irsexp.store.manifest import Launch
from irsexp.store.opening import create_folder, manifest_for_reading, manifest_for_writing
from irsexp.store.shards import shards_folder, submission_folder
from irsexp.tracking import start_mirror
from irsexp.tracking.settings import OFF, without_passwords


def run_share(folder: Path, launch_id: str, number: int) -> None:
    run = open_launch(folder)
    if run is None or run.launches[-1].id != launch_id:
        note("Nothing to run: the launch that submitted this job has ended.")
        return
    submission = Submission.read(submission_folder(folder, run.launches[-1]))
    shard, shard_folder = Shard(number, submission.jobs), shards_folder(folder, run.launches[-1]) / str(number)
    options = Options(serial=submission.serial, retry=submission.retry)
    manifest = shard_manifest(run, Launch(mode=options.mode, retry=options.retry, shard=f"{number}/{shard.of}"))
    try:
        grid = submission.grid(folder, run)
    except InputError as error:
        create_folder(shard_folder)
        with locked(shard_folder):
            manifest = manifest_for_writing(shard_folder) or manifest
            manifest.launches[-1].end("failed", str(error))
            manifest.save(shard_folder)
        raise
    # Not every cluster confines a job to its cores. This is the limit that `usable_cores` heeds.
    os.environ["LOKY_MAX_CPU_COUNT"] = os.environ.get("SLURM_CPUS_PER_TASK", "1")

    def planner(*_: object) -> Plan:
        return plan_share(grid, folder, shard_folder, manifest, shard, options.retry)

    with launched(grid, shard_folder, options, {}, OFF, planner):
        if (launch := manifest.launches[-1]).state == "failed":
            raise RunError(f"{launch.message}.")


def join_and_mirror(folder: Path, launch_id: str) -> None:
    """Only this one job writes to MLflow, since SQLite on a shared disk is not safe for many writers."""
    if manifest_for_reading(folder).launches[-1].id == launch_id:
        join(folder, launch_id, patience_s=math.inf)
    if (launch := manifest_for_reading(folder).launches[-1]).id != launch_id:
        note("Nothing to do: a later launch has collected the trials.")
        return
    note(f"The launch has {launch.state}, and its trials are in {folder}.")
    place = submission_folder(folder, launch)
    recorded, inherited = Tickets.read(place).tracking_uri, os.environ.get("IRSEXP_TRACKING_URI", "")
    uri = inherited if without_passwords(inherited) == recorded else recorded
    if ":***@" in uri:
        note(f"This job did not inherit MLflow's password. To bring MLflow up to date: {command_line('sync', folder)}")
    elif remark := start_mirror(folder, uri).finish():
        note(remark)
    elif uri != OFF:
        (place / MIRRORED).touch()
