"""Users' modules, carried as text and imported from memory.

So a worker needs no shared disk, and runs the code that was fingerprinted even if the file is edited meanwhile.
"""

import linecache
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from irsexp_tasks.user_code.sources import Source, installed_spec


class UserCodeError(Exception):
    """A user's function raised; the message says what and where."""


@dataclass(frozen=True)
class ShippedCode:
    sources: dict[str, Source] = field(default_factory=dict)

    def activate(self) -> None:
        """Make `import` give these modules, in place of any version that this process has already imported."""
        if _importer.sources is self.sources or _importer.sources == self.sources:
            _importer.sources = self.sources
            return
        served = {name: source for name, source in self.sources.items() if not _has_own_copy(name, source)}
        for name in (*_importer.served, *served):
            sys.modules.pop(name, None)
        _importer.sources, _importer.served = self.sources, served
        if _importer not in sys.meta_path:
            sys.meta_path[:] = [_importer, *sys.meta_path, _NeighbourFinder()]

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let the block import these modules, and say at which of their lines it fails."""
        self.activate()
        try:
            yield
        except (Exception, SystemExit) as error:
            if (blamed := self.blame(error)) is error:
                raise
            raise blamed from error

    def blame(self, error: BaseException) -> BaseException:
        """Add the line of the user's code to an exception, since a row has no traceback."""
        paths = {source.path for source in self.sources.values()}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in paths]
        if not frames:
            return error
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
        return UserCodeError(f"{type(error).__name__}: {error} ({place})")


def _has_own_copy(name: str, source: Source) -> bool:
    """Say whether this machine has the same module installed. That one has its data and compiled parts beside it."""
    spec = installed_spec(name.partition(".")[0]) if source.is_installed else None
    if spec is None or spec.origin is None:
        return False
    root = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
    path = root / source.file_name(name)
    return path.is_file() and Source.read(path).text == source.text


class _Importer:
    serves_shipped_code = True

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self.served: dict[str, Source] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if (source := self.served.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)  # type: ignore[arg-type]
        spec.has_location = True
        spec.submodule_search_locations = [str(Path(source.path).parent)] if source.is_package else None
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.served[module.__name__]
        source.require_same_data_files()
        linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(True), source.path)
        exec(compile(source.text, source.path, "exec"), vars(module))


class _NeighbourFinder:
    """Asked last: finds what could not be shipped, such as a compiled module, if this machine has it."""

    serves_shipped_code = True

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        folders = [str(Path(each.path).parent) for key, each in _importer.served.items() if key == Path(each.path).stem]
        spec = PathFinder.find_spec(name, folders) if path is None else None
        return spec if spec and spec.origin else None


_importer = _Importer()
