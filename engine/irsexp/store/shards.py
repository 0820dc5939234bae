"""The rows of a Slurm launch before they are joined. Each job writes its own run folder, a shard, inside the run's."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from irsexp.store.folder import MANIFEST, SLURM
from irsexp.store.formats import DamagedManifest, parse_manifest
from irsexp.store.manifest import Launch, Manifest, add_metrics
from irsexp.store.own_files import adopt_findings
from irsexp.store.parts import Part, list_parts
from irsexp_base.files import patiently, read_file


def submission_folder(folder: Path, launch: Launch) -> Path:
    return folder / SLURM / f"{launch.started:%Y%m%d-%H%M%S}-{launch.id[:6]}"


def shards_folder(folder: Path, launch: Launch) -> Path:
    return submission_folder(folder, launch) / "shards"


def shard_folders(folder: Path, manifest: Manifest) -> list[Path]:
    """Return the shards of the jobs that have started, in order."""
    if not manifest.on_slurm:
        return []
    try:
        found = patiently(lambda: list(shards_folder(folder, manifest.launches[-1]).iterdir()))
    except FileNotFoundError:
        return []
    return sorted((each for each in found if each.name.isdecimal()), key=lambda each: int(each.name))


def shard_manifests(folder: Path, manifest: Manifest) -> dict[int, Manifest]:
    return {int(each.name): found for each in shard_folders(folder, manifest) if (found := _sound_manifest(each))}


def open_launch(folder: Path) -> Manifest | None:
    """Return the manifest, if the folder has a Slurm launch that is not joined yet."""
    manifest = _sound_manifest(folder)
    return manifest if manifest and manifest.on_slurm else None


def _sound_manifest(folder: Path) -> Manifest | None:
    with suppress(FileNotFoundError, NotADirectoryError, DamagedManifest):
        return parse_manifest(read_file(folder / MANIFEST), folder)
    return None


def adopt_results(manifest: Manifest, shards: Mapping[int, Manifest]) -> None:
    """Give the run the columns that a user's function has returned in the jobs, and what they saw of that code."""
    for shard in shards.values():
        add_metrics(manifest, shard.metrics)
        adopt_findings(manifest, shard)


def shard_parts(folder: Path, manifest: Manifest) -> list[Part]:
    """Return the shards' parts. One whose column has another type counts as damaged, since a cast changes values."""
    types = {metric.name: metric.arrow_type for metric in manifest.metrics if metric.own}
    parts = []
    for shard in shard_folders(folder, manifest):
        with suppress(FileNotFoundError):  # it has just been joined
            for part in list_parts(shard):
                others = [each.name for each in part.schema if types.get(each.name, each.type) != each.type]
                damage = f"the result {others[0]!r} changes its type between jobs" if others else ""
                parts.append(Part(part.path, damage=damage) if damage else part)
    return parts
