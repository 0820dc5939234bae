"""How far a run has come, and whether anything is working on it."""

from datetime import datetime

import polars as pl

from irsexp.analysis.caveats import other_shards_notes, points_of_other_shards
from irsexp.notes import counted
from irsexp.slurm.states import job_lines
from irsexp.store.manifest import Launch
from irsexp.store.reading import StoredRun
from irsexp.text import Table, value_text
from irsexp_base.trial import Status
from irsexp_tasks.columns import FAILED_STATUSES


def status_table(run: StoredRun) -> Table:
    """Return a row for each point, with the trials wanted and the stored ones by status."""
    counts: dict[str, dict[str, int]] = {}
    for point_id, status, count in run.scan().group_by("point_id", "status").agg(pl.len()).collect().iter_rows():
        counts.setdefault(point_id, {})[status] = count
    rows, stops, others = [], [], points_of_other_shards(run)
    done = wanted = failed = 0
    for point, record in zip(run.points, run.manifest.points, strict=True):
        if record.point_id in others:
            continue
        found = counts.get(record.point_id, {})
        stored = sum(found.values())
        done, wanted = done + stored, wanted + max(stored, record.trials)
        failed += sum(found.get(status, 0) for status in FAILED_STATUSES)
        settings = [value_text(point.parameters[key]) for key in run.swept]
        rows.append([*settings, f"{stored}/{max(stored, record.trials)}", *(str(found.get(s, 0)) for s in Status)])
        if record.stopped:
            stops.append(f"The point {', '.join(settings) or record.point_id} had repeated errors: {record.stopped}")
    launch = run.manifest.launches[-1]
    notes = [_history(launch, len(run.manifest.launches)), *job_lines(run), *stops[:5], *other_shards_notes(others)]
    if done < wanted and launch.state != "running":
        notes.append(f"Missing: {counted(wanted - done, 'trial')}. Launch the grid into this folder to resume.")
    if failed:
        notes.append(f"Failed: {counted(failed, 'trial')}. Launch with --retry to run them again.")
    title = f"{run.name}: {launch.state}, {done} of {wanted} trials stored"
    return Table(title=title, headers=[*run.swept, "trials", *Status], rows=rows, notes=notes, key_count=len(run.swept))


def _history(launch: Launch, number: int) -> str:
    kind = f"{launch.mode}, shard {launch.shard}" if launch.shard else launch.mode
    ending = f" and ended {_local(launch.ended)}" if launch.ended else ""
    killed = " and was killed" if launch.state == "interrupted" and not launch.ended else ""
    cause = f": {launch.message.rstrip('.')}" if launch.message else ""
    return f"Launch {number} ({kind}) started {_local(launch.started)}{ending}{killed}{cause}."


def _local(moment: datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
