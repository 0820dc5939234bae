"""What a grid brings from outside itself: channels from files or a generator, and users' solvers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from irs_core.channels.drawing import Draw, draw_channels
from irs_core.channels.files import generator as generators
from irs_core.channels.files.faults import AttachmentError, Fault
from irs_core.channels.files.file_channels import FileChannels
from irs_core.channels.files.links import LINKS
from irs_core.channels.files.table import ChannelsTable, parse_table
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Problem
from irs_core.solvers.registry import SOLVERS, AnyMethod
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import SearchFunction
from irs_core.solving import find_solver
from irs_core.streams import Streams
from irs_core.user_function import UserFunction, split_name
from irsexp_tasks.attachment_record import Json, Record, differences, path_from
from irsexp_tasks.code_search import Source, find_sources
from irsexp_tasks.shipped_code import ShippedCode, UserCodeError

__all__ = ["AttachmentError", "Attachments", "Fault", "load_attachments"]

_GENERATOR_KEY, _SOLVER_KEY = ("channels", "generator"), ("solver",)


@dataclass(frozen=True, eq=False)
class Attachments:
    """Picklable and self-contained, so that it reaches each worker once and needs no shared disk."""

    grid_folder: Path | None = None
    table: Json | None = None
    files: FileChannels | None = None
    code: ShippedCode = field(default_factory=ShippedCode)
    notes: tuple[str, ...] = ()  # after `restore`: how this differs from what the run used
    _checked_shapes: set[tuple[tuple[int, int], ...]] = field(default_factory=set)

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

    @property
    def unused_keys(self) -> frozenset[str]:
        """The scenario keys that have no effect on these channels."""
        return self.files.unused_keys if self.files else frozenset()

    def draw(self, scenario: Scenario, seed: int, trial: int) -> Draw:
        if self.files:
            return self.files.draw(scenario, seed, trial)
        if self.generator is None:
            return draw_channels(scenario, Streams(seed, trial))
        self.code.activate()
        with self.code.blamed():
            return generators.generate(UserFunction.load(self.generator, generators.EXTRAS), scenario, seed, trial)

    def solver(self, name: str) -> SearchFunction:
        if name in SOLVERS:
            return find_solver(name)
        self.code.activate()
        with self.code.blamed():
            solver = find_solver(name)

        def blamed_solver(problem: Problem, method: AnyMethod, streams: Streams) -> Search:
            with self.code.blamed():
                return solver(problem, method, streams)

        return blamed_solver

    def check(self, scenario: Scenario, trials: int) -> None:
        """Raise an `AttachmentError` unless these channels can serve that many trials of the scenario."""
        if self.files:
            self.files.check(scenario, trials)
        elif self.generator:
            shapes = tuple(link.shape(scenario) for link in LINKS.values())
            if shapes not in self._checked_shapes:
                _require([(_GENERATOR_KEY, lambda: self.draw(scenario.model_copy(update={"csi_error": 0.0}), 0, 0))])
                self._checked_shapes.add(shapes)

    def describe(self) -> list[str]:
        lines = self.files.describe() if self.files else [f"generator: {self.generator}"] * bool(self.generator)
        return lines + [f"code: {source.path}" for source in self.code.sources.values() if source.text]

    def fingerprints(self) -> dict[str, str]:
        return self._record().fingerprints()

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
    def restore(cls, record: Mapping[str, Any], run_folder: Path, solver: str | None = None) -> "Attachments":
        """Load a run's files and code as they are now. Code that is gone is taken from the record."""
        stored = Record.model_validate(record)
        folders, table = stored.grid_folders(run_folder), stored.channels
        files = _find_files(stored, folders) if table and "generator" not in table else None
        sources, notes = dict(stored.sources), []
        generator = table.get("generator") if table else None
        for name in filter(None, (generator, None if solver in SOLVERS else solver)):
            try:
                sources |= find_sources(split_name(name)[0], [*folders, *_source_roots(stored), Path.cwd()])
            except (ModuleNotFoundError, ValueError) as error:
                notes.append(f"using the run's own copy of {name}: {error}")
        restored = cls(folders[0], table, files, ShippedCode(sources))
        changes = differences(record, restored.record(run_folder))
        return replace(restored, notes=(*notes, *(f"{change} since the run" for change in changes)))


def load_attachments(
    channels_table: Mapping[str, Any] | None, solver_names: Iterable[str], grid_folder: Path
) -> Attachments:
    """Read the files and import the code, so that every fault shows before a trial runs."""
    solvers = [name for name in dict.fromkeys(solver_names) if name not in SOLVERS]
    if channels_table is None and not solvers:
        return Attachments()
    folder = grid_folder.resolve()
    table = None if channels_table is None else parse_table(channels_table)
    files = FileChannels.read(table, folder) if table and table.generator is None else None
    generator_names = [table.generator] if table and table.generator is not None else []

    sources: dict[str, Source] = {}
    names = [(_SOLVER_KEY, name) for name in solvers] + [(_GENERATOR_KEY, name) for name in generator_names]
    _require((key, partial(_add_sources, sources, name, folder)) for key, name in names)
    table_json = table.model_dump(mode="json", exclude_defaults=True) if table else None
    attachments = Attachments(folder, table_json, files, ShippedCode(sources))
    _require((_SOLVER_KEY, partial(attachments.solver, name)) for name in solvers)
    return attachments


def _add_sources(sources: dict[str, Source], name: str, grid_folder: Path) -> None:
    sources |= find_sources(split_name(name)[0], [grid_folder, Path.cwd()])


def _require(steps: Iterable[tuple[tuple[str, ...], Callable[[], object]]]) -> None:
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
