"""What a grid brings from outside itself: channels from files or a generator, and users' functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

from irs_core.channels.drawing import Draw, draw_channels
from irs_core.channels.files import generator as generators
from irs_core.channels.files.file_channels import FileChannels
from irs_core.channels.files.links import LINKS
from irs_core.channels.files.table import ChannelsTable, parse_table
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Problem
from irs_core.solvers.method import Method
from irs_core.solvers.registry import SOLVERS
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import SearchFunction
from irs_core.solvers.user_solver import load_user_solver
from irs_core.streams import Streams
from irsexp_base.settings import AttachmentError, Fault
from irsexp_base.user_function import UserFunction, find_function, split_name
from irsexp_tasks.attachment_record import Json, Record, path_from
from irsexp_tasks.fingerprints import Code, component_fingerprints, library_versions
from irsexp_tasks.user_code.shipping import ShippedCode, UserCodeError
from irsexp_tasks.user_code.sources import Source, find_sources

__all__ = ["AttachmentError", "Attachments", "Fault", "is_function_name", "load_attachments", "require"]

_GENERATOR_KEY = ("channels", "generator")

Options = Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Attachments:
    """Picklable and self-contained, so that it reaches each worker once and needs no shared disk."""

    grid_folder: Path | None = None
    table: Json | None = None
    files: FileChannels | None = None
    code: ShippedCode = field(default_factory=ShippedCode)
    notes: tuple[str, ...] = ()  # after `restore`: how this differs from what the run used
    _checked_shapes: set[tuple[object, ...]] = field(default_factory=set)
    _codes: dict[tuple[tuple[str, ...], ...], Code] = field(default_factory=dict)

    @property
    def generator(self) -> str | None:
        return self.table.get("generator") if self.table else None

    @property
    def own_channels(self) -> bool:
        return self.table is not None

    @property
    def sizes(self) -> dict[str, int]:
        """The scenario keys that the files fix."""
        return self.files.sizes if self.files else {}

    @property
    def draw_count(self) -> int | None:
        return self.files.draw_count if self.files else None

    def ignores(self, key: str) -> bool:
        """Say whether these channels leave a scenario key without effect."""
        return self.files is not None and key in self.files.unused_keys

    def functions(self, options: Options) -> dict[str, UserFunction]:
        """Load the generator, if there is one."""
        if self.generator is None:
            return {}
        with self.code.running():
            return {"channels": UserFunction.load(self.generator, generators.EXTRAS, options)}

    def draw(self, scenario: Scenario, seed: int, trial: int, options: Options | None = None) -> Draw:
        if self.files:
            return self.files.draw(scenario, seed, trial)
        if self.generator is None:
            return draw_channels(scenario, Streams(seed, trial))
        function = self.functions(options or {})["channels"]
        with self.code.running():
            return generators.generate(function, scenario, seed, trial)

    def solver(self, name: str, options: Options | None = None) -> SearchFunction:
        if name in SOLVERS:
            return SOLVERS[name].load()
        with self.code.running():
            solver = load_user_solver(name, options or {})

        def blamed_solver(problem: Problem, method: Method, streams: Streams) -> Search:
            with self.code.running():
                return solver(problem, method, streams)

        return blamed_solver

    def check(self, scenario: Scenario, trials: int, options: Options | None = None) -> None:
        """Raise an `AttachmentError` unless these channels can serve that many trials of the scenario."""
        if self.files:
            self.files.check(scenario, trials)
        elif self.generator:
            generators.check(scenario)
            shapes = tuple(link.shape(scenario) for link in LINKS.values())
            if shapes not in self._checked_shapes:
                exact = scenario.model_copy(update={"csi_error": 0.0})
                require([(_GENERATOR_KEY, lambda: self.draw(exact, 0, 0, options))])
                self._checked_shapes.add(shapes)

    def doubts(self, scenario: Scenario, options: Options | None = None) -> list[str]:
        """Say what is hard to believe about the user's own channels."""
        if self.files:
            return self.files.warnings(scenario)
        try:
            return generators.warnings(
                self.draw(scenario.model_copy(update={"csi_error": 0.0}), 0, 0, options), scenario
            )
        except (TypeError, ValueError, UserCodeError):  # the trials will report this
            return []

    def describe(self) -> list[str]:
        lines = self.files.describe() if self.files else []
        lines += [f"generator: {self.generator}"] if self.generator else []
        return lines + [f"code: {source.path}" for source in self.code.sources.values() if source.text]

    def fingerprints(self, components: Sequence[str], libraries: Sequence[str], functions: Sequence[str]) -> Code:
        """Return the fingerprints of a point that runs these parts of irsexp, libraries and functions of the user."""
        asked = tuple(components), tuple(libraries), tuple(functions)
        if asked not in self._codes:
            record = self._record()
            self._codes[asked] = Code(
                irsexp=component_fingerprints(components),
                libraries=library_versions(libraries),
                user_files=record.code_fingerprints(functions),
                channels=record.channel_fingerprints,
            )
        return self._codes[asked]

    def record(self, run_folder: Path) -> Json:
        record = self._record()
        if self.grid_folder:
            record.grid_folder = str(self.grid_folder)
            record.grid_folder_from_run = path_from(run_folder, self.grid_folder)
        return record.model_dump(mode="json")

    def _record(self) -> Record:
        channels = {f"the generator {self.generator}": ""} if self.generator else {}
        channels = self.files.fingerprints() if self.files else channels
        return Record(channels=self.table, channel_fingerprints=channels, sources=self.code.sources)

    @classmethod
    def restore(cls, record: Mapping[str, Any], run_folder: Path, names: Iterable[str] = ()) -> "Attachments":
        """Load a run's files and the named functions as they are now. Code that is gone is taken from the record."""
        stored = Record.model_validate(record)
        folders, table = stored.grid_folders(run_folder), stored.channels
        files = _find_files(stored, folders) if table and "generator" not in table else None
        sources, notes = dict(stored.sources), []
        for name in filter(is_function_name, [(table or {}).get("generator"), *names]):
            try:
                sources |= find_sources(split_name(name)[0], [*folders, *_source_roots(stored), Path.cwd()])
            except (ModuleNotFoundError, ValueError) as error:
                notes.append(f"using the run's own copy of {name}: {error}")
        return cls(folders[0], table, files, ShippedCode(sources), tuple(notes))

    @classmethod
    def as_recorded(cls, stored: Record, run_folder: Path) -> "Attachments":
        """Take the code from the record, whatever its files hold now. Channel files are too large for it."""
        for source in stored.sources.values():
            source.require_same_data_files()
        folders, table = stored.grid_folders(run_folder), stored.channels
        files = _find_files(stored, folders) if table and "generator" not in table else None
        return cls(folders[0], table, files, ShippedCode(stored.sources))


def is_function_name(value: object) -> TypeGuard[str]:
    """Tell `module:function` from the name of something built in."""
    return isinstance(value, str) and ":" in value


def load_attachments(
    channels_table: Mapping[str, Any] | None,
    named: Mapping[str, Iterable[object]],
    grid_folder: Path,
    modules: Mapping[str, str] | None = None,
) -> Attachments:
    """Read the files and import the code, so that every fault shows before a trial runs.

    `named` has the values of each key that may name a user's function. `modules` has the text of those in no file.
    """
    names: list[tuple[tuple[str, ...], str]] = [
        ((key,), name) for key, values in named.items() for name in dict.fromkeys(values) if is_function_name(name)
    ]
    if channels_table is None and not names:
        return Attachments()
    folder = grid_folder.resolve()
    table = None if channels_table is None else parse_table(channels_table)
    files = FileChannels.read(table, folder) if table and table.generator is None else None
    if table and table.generator is not None:
        names.append((_GENERATOR_KEY, table.generator))

    sources: dict[str, Source] = {}
    require((key, partial(_add_sources, sources, name, folder, modules or {})) for key, name in names)
    code = ShippedCode(sources)
    require((key, partial(_import, code, name)) for key, name in names)
    return Attachments(folder, table.model_dump(mode="json", exclude_defaults=True) if table else None, files, code)


def _import(code: ShippedCode, name: str) -> None:
    with code.running():
        find_function(name)


def _add_sources(sources: dict[str, Source], name: str, grid_folder: Path, modules: Mapping[str, str]) -> None:
    sources |= find_sources(split_name(name)[0], [grid_folder, Path.cwd()], modules)


def require(steps: Iterable[tuple[tuple[str, ...], Callable[[], object]]]) -> None:
    """Take every step, and report all that fail under their keys."""
    faults = []
    for key, step in steps:
        try:
            step()
        except (ImportError, TypeError, ValueError, UserCodeError) as error:
            faults.append(Fault(key, str(error)))
    if faults:
        raise AttachmentError(*faults)


def _source_roots(record: Record) -> list[Path]:
    return [Path(each.path.removesuffix(each.file_name(module))) for module, each in record.sources.items()]


def _find_files(record: Record, folders: list[Path]) -> FileChannels:
    """Of the places where the files may be, prefer one that has them unchanged."""
    found, errors = [], []
    for folder in folders:
        try:
            found.append(FileChannels.read(ChannelsTable.model_validate(record.channels), folder))
        except AttachmentError as error:
            errors.append(error)
        if found and found[-1].fingerprints() == record.channel_fingerprints:
            return found[-1]
    if not found:
        raise min(reversed(errors), key=lambda error: len(error.problems))
    return found[0]
