"""What a run's manifest keeps of its attachments. Nothing here reads a channel file or imports a user's code."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from irsexp_tasks.user_code.sources import Source, reachable

Json = dict[str, Any]


class Record(BaseModel):
    version: Literal[1] = 1
    grid_folder: str = ""
    grid_folder_from_run: str = ""  # still right after the grid and the run have moved together
    channels: Json | None = None  # the grid's table
    channel_fingerprints: dict[str, str] = {}
    sources: dict[str, Source] = {}  # by module

    def fingerprints(self) -> dict[str, str]:
        return {f"channels {name}": value for name, value in self.channel_fingerprints.items()} | {
            source.file_name(module): source.fingerprint() for module, source in self.sources.items()
        }

    def code_fingerprints(self, function_names: Iterable[str]) -> dict[str, str]:
        """Return the fingerprint of each file that these functions, or the generator, can run."""
        names = filter(None, [*function_names, (self.channels or {}).get("generator")])
        return {
            source.file_name(module): source.fingerprint()
            for name in names
            for module, source in reachable(name.partition(":")[0], self.sources).items()
        }

    def grid_folders(self, run_folder: Path) -> list[Path]:
        moved = Path(os.path.normpath(run_folder.resolve() / self.grid_folder_from_run))
        return list(dict.fromkeys([moved, Path(self.grid_folder)]))


def path_from(run_folder: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(folder, run_folder.resolve())).as_posix()
    except ValueError:  # another drive
        return str(folder)


def combine(old_record: Mapping[str, Any], new_record: Mapping[str, Any]) -> Json:
    """Return the newer record, keeping the code of solvers that only the older one has."""
    old, new = Record.model_validate(old_record), Record.model_validate(new_record)
    newest = new if new.grid_folder else old
    return newest.model_copy(update={"sources": old.sources | new.sources}).model_dump(mode="json")


def relocated(record: Mapping[str, Any], from_run_folder: Path, to_run_folder: Path) -> Json:
    parsed = Record.model_validate(record)
    if parsed.grid_folder:
        original = Path(parsed.grid_folder)
        folder = original if original.is_dir() else parsed.grid_folders(from_run_folder)[0]
        parsed.grid_folder_from_run = path_from(to_run_folder, folder)
    return parsed.model_dump(mode="json")
