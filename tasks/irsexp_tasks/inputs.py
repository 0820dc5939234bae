"""What a grid brings from outside itself, its users' code and channel data, and what a run's manifest keeps of them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeGuard

from pydantic import BaseModel

from irsexp_base.settings import Fault, InputFaults
from irsexp_base.user_function import UserFunction, find_function, split_name
from irsexp_tasks.fingerprints import Code, library_versions, versions_of_modules
from irsexp_tasks.user_code.shipping import ShippedCode, UserCodeError
from irsexp_tasks.user_code.sources import Source, find_sources, imported_libraries, reachable

Json = dict[str, Any]
METRICS_KEY = "metrics"
GENERATOR_KEY = ("channels", "generator")


class InputRecord(BaseModel):
    """The inputs as a manifest keeps them. Reading it opens no channel file, and imports none of the user's code."""

    version: Literal[1] = 1
    grid_folder: str = ""
    grid_folder_from_run: str = ""  # still right after the grid and the run have moved together
    channels: Json | None = None  # the grid's table
    channel_fingerprints: dict[str, str] = {}
    sources: dict[str, Source] = {}  # by module
    metrics: str = ""  # the function that the grid's `metrics` names

    @property
    def generator(self) -> str:
        return str((self.channels or {}).get("generator", ""))

    def fingerprints(self) -> dict[str, str]:
        """Return the fingerprint of each channel file and of each file of the user's code."""
        return {f"channels {name}": value for name, value in self.channel_fingerprints.items()} | {
            source.file_name(module): source.fingerprint() for module, source in self.sources.items()
        }

    def channel_source(self) -> dict[str, str]:
        """Return the fingerprints of the channel files or the generator. The built-in model has none."""
        module = self.generator.partition(":")[0]
        code = {module: self.sources[module].fingerprint()} if module in self.sources else {}
        return self.channel_fingerprints | code

    def code_fingerprints(self, function_names: Iterable[str]) -> dict[str, str]:
        """Return the fingerprint of each file that these functions, or the generator, can run."""
        return {
            source.file_name(module): source.fingerprint() for module, source in self.run_by(function_names).items()
        }

    def run_by(self, function_names: Iterable[str]) -> dict[str, Source]:
        modules = [name.partition(":")[0] for name in [*function_names, self.generator] if name]
        return {name: source for module in modules for name, source in reachable(module, self.sources).items()}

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
    old, new = InputRecord.model_validate(old_record), InputRecord.model_validate(new_record)
    newest = new if new.grid_folder else old
    return newest.model_copy(update={"sources": old.sources | new.sources}).model_dump(mode="json")


def relocated(record: Mapping[str, Any], from_run_folder: Path, to_run_folder: Path) -> Json:
    parsed = InputRecord.model_validate(record)
    if parsed.grid_folder:
        original = Path(parsed.grid_folder)
        folder = original if original.is_dir() else parsed.grid_folders(from_run_folder)[0]
        parsed.grid_folder_from_run = path_from(to_run_folder, folder)
    return parsed.model_dump(mode="json")


@dataclass(frozen=True, eq=False)
class Inputs:
    """A grid's code and its `[channels]` table. The task reads the files that the table names."""

    folders: tuple[Path, ...] = ()  # where the grid lies, or may lie after a move
    code: ShippedCode = field(default_factory=ShippedCode)
    channels: Json | None = None
    channel_fingerprints: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # after `restore`: how this differs from what the run used
    metrics: str = ""  # the function that measures each design
    _codes: dict[object, Code] = field(default_factory=dict, init=False)

    @classmethod
    def load(
        cls,
        channels: Json | None,
        named: Mapping[str, Iterable[object]],
        grid_folder: Path,
        modules: Mapping[str, str] | None = None,
    ) -> Self:
        """Find and import the user's code, so that its faults show before a trial runs.

        `named` has the values of each key that may name a function. `modules` has the text of those in no file.
        """
        names: list[tuple[tuple[str, ...], str]] = [
            ((key,), name) for key, values in named.items() for name in dict.fromkeys(values) if is_function_name(name)
        ]
        if channels is None and not names:
            return cls()
        if isinstance(generator := (channels or {}).get("generator"), str):
            names.append((GENERATOR_KEY, generator))
        folder, code = grid_folder.resolve(), ShippedCode()
        ShippedCode().activate()  # what earlier code has added to `sys.path` must not decide what is found

        def add_sources(name: str) -> None:
            code.sources.update(find_sources(split_name(name)[0], [folder, Path.cwd()], modules))

        def import_function(name: str) -> None:
            with code.running():
                find_function(name)

        for step in (add_sources, import_function):
            require((key, partial(step, name)) for key, name in names)
        return cls((folder,), code, channels, metrics=next((name for key, name in names if key == (METRICS_KEY,)), ""))

    @classmethod
    def restore(cls, stored: InputRecord, run_folder: Path, names: Iterable[object] = (), metrics: str = "") -> Self:
        """Take the named functions of a run as they are now. Code that is gone is taken from the record."""
        folders, sources, notes = stored.grid_folders(run_folder), dict(stored.sources), []
        roots = [Path(each.root(module)) for module, each in sources.items()]
        ShippedCode().activate()
        for name in filter(is_function_name, [stored.generator, metrics, *names]):
            try:
                sources |= find_sources(split_name(name)[0], [*folders, *roots, Path.cwd()])
            except (ModuleNotFoundError, ValueError) as error:
                notes.append(f"using the run's own copy of {name}: {error}")
        code = ShippedCode(sources)
        return cls(tuple(folders), code, stored.channels, stored.channel_fingerprints, tuple(notes), metrics)

    @classmethod
    def as_recorded(cls, stored: InputRecord, run_folder: Path) -> Self:
        """Take the code from the record, whatever its files hold now."""
        for source in stored.sources.values():
            source.require_same_data_files()
        folders, code = tuple(stored.grid_folders(run_folder)), ShippedCode(stored.sources)
        return cls(folders, code, stored.channels, stored.channel_fingerprints, metrics=stored.metrics)

    def function(
        self,
        name: str,
        on_offer: Sequence[str],
        options: Mapping[str, object],
        leading: int = 1,
        unless_own: Sequence[str] = (),
    ) -> UserFunction:
        with self.code.running():
            return UserFunction.load(name, on_offer, options, leading, unless_own)

    def fingerprints(self, irsexp: dict[str, str], libraries: Sequence[str], functions: Sequence[str]) -> Code:
        """Return the fingerprints of a point that runs these parts of irsexp, libraries and functions of the user."""
        asked = tuple(irsexp), tuple(libraries), tuple(functions)
        if asked not in self._codes:
            self._codes[asked] = Code(
                irsexp=irsexp,
                libraries=library_versions(libraries),
                user_files=self.record().code_fingerprints([*functions, self.metrics]),
                user_libraries=versions_of_modules(
                    imported_libraries(self.record().run_by([*functions, self.metrics]))
                ),
                channels=self.channel_fingerprints,
                metrics=self.metrics,
            )
        return self._codes[asked]

    def record(self, run_folder: Path | None = None) -> InputRecord:
        record = InputRecord(
            channels=self.channels,
            channel_fingerprints=self.channel_fingerprints,
            sources=self.code.sources,
            metrics=self.metrics,
        )
        if run_folder and self.folders:
            record.grid_folder = str(self.folders[0])
            record.grid_folder_from_run = path_from(run_folder, self.folders[0])
        return record


def is_function_name(value: object) -> TypeGuard[str]:
    """Tell `module:function` from the name of something built in."""
    return isinstance(value, str) and ":" in value


def require(steps: Iterable[tuple[tuple[str, ...], Callable[[], object]]]) -> None:
    """Take every step, and report all that fail under their keys."""
    faults = []
    for key, step in steps:
        try:
            step()
        except (ImportError, TypeError, ValueError, UserCodeError) as error:
            faults.append(Fault(key, str(error)))
    if faults:
        raise InputFaults(*faults)
