"""Which rows of a folder's parts belong to its run. Readers and writers both go by this, and count a trial once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irsexp.store.manifest import Manifest
from irsexp.store.parts import Part, Trials, list_parts, set_aside

REPEATS = "repeats trials that are stored already"


@dataclass(frozen=True, eq=False)
class Counted:
    part: Part
    fault: str = ""  # why some of its rows, or all, do not count
    left_out: dict[str, Trials] = field(default_factory=dict)  # by point

    @property
    def is_empty(self) -> bool:
        return not self.part.trials or (
            self.left_out.keys() == self.part.trials.keys()
            and all(len(self.left_out[each]) == len(held.numbers()) for each, held in self.part.trials.items())
        )


@dataclass(frozen=True)
class Census:
    parts: list[Counted]
    present: dict[str, NDArray[np.bool_]]  # by point, and then by trial number


def take_census(parts: Sequence[Part], manifest: Manifest) -> Census:
    """Of several copies of a trial, the first counts."""
    removed = set(manifest.removal.point_ids) if manifest.removal else set()
    known = manifest.records().keys() | removed
    census = Census([], {})
    for part in parts:
        if part.damage:
            census.parts.append(Counted(part, f"is damaged ({part.damage})"))
        elif part.seeds - {manifest.seed}:
            everything = {each: held.numbers() for each, held in part.trials.items()}
            census.parts.append(Counted(part, f"holds trials whose seed is not {manifest.seed}", everything))
        else:
            census.parts.append(_count(part, known, removed, census.present))
    return census


def _count(
    part: Part, known: Collection[str], removed: Collection[str], present: dict[str, NDArray[np.bool_]]
) -> Counted:
    fault, left_out = "", {}
    for point_id, held in part.trials.items():
        trials = held.numbers()
        if point_id in removed or point_id not in known:
            left_out[point_id] = trials
            fault = fault if point_id in removed else "holds trials of a point that is not in this run"
            continue
        seen = present.get(point_id, np.zeros(0, np.bool_))
        if (lack := trials[-1] + 1 - len(seen)) > 0:
            seen = present[point_id] = np.pad(seen, (0, lack))
        if seen[trials].any() or held.rows > len(trials):
            left_out[point_id], fault = trials[seen[trials]], REPEATS
        seen[trials] = True
    return Counted(part, fault, left_out)


def census_for_writing(folder: Path, manifest: Manifest) -> Census:
    """Set each faulty part aside, so that trials which it alone held count as missing. The caller holds the lock."""
    census = take_census(list_parts(folder), manifest)
    if not (faulty := [each for each in census.parts if each.fault]):
        return census
    for each in faulty:
        set_aside(folder, each.part.path, f"{each.fault}, so it is not used (`irsexp merge` joins runs)")
    return take_census(list_parts(folder), manifest)
