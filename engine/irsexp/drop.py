"""Taking points out of a run, and putting them back."""

import shutil
from pathlib import Path
from typing import NamedTuple

from irsexp.analysis.selection import PointFilter, matching, resolve
from irsexp.errors import InputError
from irsexp.merge import merge
from irsexp.store.folder import DROPPED, PARTS, locked
from irsexp.store.manifest import set_points
from irsexp.store.opening import manifest_for_writing
from irsexp.store.reading import StoredRun, open_run
from irsexp.store.writer import begin_removal, conform_parts, finish_removal
from irsexp_base.files import when_free
from irsexp_tasks.point import Point


class Dropping(NamedTuple):
    run: StoredRun  # before
    points: list[Point]
    trials: int
    aside: Path | None = None


def choose(run: StoredRun, where: PointFilter) -> Dropping:
    points = matching(run.points, resolve(where, run.points, "--where", run.keys))
    if len(points) == len(run.points):
        raise InputError(f"--where matches every point of {run.folder}. To remove a whole run, delete its folder.")
    present = run.inventory().present
    return Dropping(run, points, sum(int(present[each.point_id].sum()) for each in points if each.point_id in present))


def drop(folder: Path, where: PointFilter) -> Dropping:
    """Move the rows of the matching points to a run folder inside this one. Points dropped before are no error."""
    open_run(folder)
    with locked(folder):
        run = StoredRun(folder, manifest_for_writing(folder) or open_run(folder).manifest)
        try:
            chosen = choose(run, where)
        except InputError:
            if not (earlier := _holder_of(folder, where)):
                raise
            conform_parts(folder, run.manifest)
            return Dropping(run, [], 0, earlier)
        manifest, leaving = run.manifest.model_copy(deep=True), {point.point_id for point in chosen.points}
        aside = begin_removal(folder, manifest, leaving, DROPPED)
        set_points(manifest, [point for point in run.points if point.point_id not in leaving])
        manifest.save(folder)
        finish_removal(folder, manifest)
        (aside / PARTS).mkdir(exist_ok=True)  # also for points without trials
        conform_parts(folder, manifest)
    return chosen._replace(aside=aside)


def undo(folder: Path, allow_changes: bool) -> int:
    """Put the points of the last drop back, and return how many trials that added."""
    open_run(folder)
    with locked(folder):
        manifest_for_writing(folder)  # it finishes a drop that was killed
    if not (asides := _asides(folder)):
        raise InputError(f"there is nothing to put back: {folder / DROPPED} holds no dropped points.")
    added = merge([asides[0]], folder, allow_changes, keep_code=True).added
    done = asides[0].with_name(f".{asides[0].name}.undone")  # so that a kill leaves no half of a folder to undo
    shutil.rmtree(done, ignore_errors=True)
    when_free(asides[0], lambda: asides[0].rename(done))
    shutil.rmtree(done, ignore_errors=True)
    return added


def _asides(folder: Path) -> list[Path]:
    """Return the folders of the drops, the last first."""
    found = (each for each in (folder / DROPPED).glob("*") if each.name.isdecimal() and (each / PARTS).is_dir())
    return sorted(found, key=lambda each: -int(each.name))


def _holder_of(folder: Path, where: PointFilter) -> Path | None:
    in_run = open_run(folder).points
    for aside in _asides(folder):
        try:
            chosen = resolve(where, open_run(aside).points, "--where")
        except InputError:
            continue
        if not matching(in_run, chosen):
            return aside
    return None
