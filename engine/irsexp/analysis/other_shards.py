"""A shard's folder lists every point of its grid. Tables leave out those that only other shards run."""

from collections.abc import Collection

from irsexp.notes import counted
from irsexp.store.reading import StoredRun


def points_of_other_shards(run: StoredRun) -> set[str]:
    others = {record.point_id for record in run.manifest.points if record.trials_of_all_shards and not record.trials}
    return others - run.extents().keys() if others else others


def other_shards_notes(hidden: Collection[object]) -> list[str]:
    if not hidden:
        return []
    return [f"Not shown: {counted(len(hidden), 'point')} with trials in other shards. `irsexp merge` joins the shards."]
