"""Users' modules, carried as text and imported from memory.

So a worker needs no shared disk, and runs the code that was fingerprinted even if the file is edited meanwhile.
"""

import linecache
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from irsexp_base.global_random import Caller, globals_kept, seed_globals
from irsexp_tasks.user_code.sources import Source, installed_spec
from irsexp_tasks.user_code.watch import Watch


class UserCodeError(Exception):
    """A user's function raised; the message says what and where."""


@dataclass(frozen=True)
class ShippedCode:
    sources: dict[str, Source] = field(default_factory=dict)
    working_directory: str = ""  # in which they run; by default the process's

    def activate(self) -> None:
        """Make `import` give these modules, in place of any version that this process has already imported."""
        if _importer.sources is self.sources:
            return
        served = {name: source for name, source in self.sources.items() if not _has_own_copy(name, source)}
        for name in (*_importer.served, *served):
            sys.modules.pop(name, None)
        _importer.watch.forget_helpers()
        _importer.sources, _importer.served = self.sources, served
        _importer.watch = Watch([source.path for source in self.sources.values()], self.working_directory)
        if _importer not in sys.meta_path:
            sys.meta_path[:] = [_importer, *sys.meta_path, _NeighbourFinder()]

    def watch(self) -> Watch:
        """Return what watches these modules in this process."""
        self.activate()
        return _importer.watch

    def imported_anew(self) -> AbstractContextManager[None]:
        return self.watch().as_if_new(_importer.served)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let the block import these modules, and say at which of their lines it fails."""
        try:
            with self.watch().watching():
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
        self.watch = Watch()
        self._is_importing = False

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
        with ExitStack() as stack:
            if not self._is_importing:  # what the import draws is the same everywhere, and what it seeds is undone
                stack.enter_context(self.watch.importing())
                stack.enter_context(globals_kept())
                stack.callback(setattr, self, "_is_importing", False)
                self._is_importing = True
                seed_globals(Caller.IMPORT)
            exec(compile(source.text, source.path, "exec"), vars(module))


class _NeighbourFinder:
    """Asked last: finds what could not be shipped, such as a compiled module, if this machine has it."""

    serves_shipped_code = True

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        folders = list(dict.fromkeys(each.root(key) for key, each in _importer.served.items() if not each.is_installed))
        spec = PathFinder.find_spec(name, folders) if path is None else None
        return spec if spec and spec.origin else None


_importer = _Importer()
