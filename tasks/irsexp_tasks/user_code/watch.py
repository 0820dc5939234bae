"""What a user's code does beside returning results: the files that it reads, and where it moves the process.

Python's audit events tell of both. They cannot tell what a compiled library or another program opens.
"""

import os
import site
import sys
import sysconfig
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec, source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

from irsexp_base.global_random import globals_kept
from irsexp_base.user_cache import cache_roots
from irsexp_tasks.user_code.sources import OWN_PACKAGES, is_installed, libraries_elsewhere, package_folder

MOST_FILES = 500
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run", "/usr/lib", "/usr/share", "/System", "/Library")


def is_the_users(path: str) -> bool:
    """Tell a file of the user's from those of the system, of Python, of a library and of irsexp."""
    return not path.startswith(_other_folders()) and not is_installed(Path(path))


@cache
def _other_folders() -> tuple[str, ...]:
    libraries = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), *site.getsitepackages()]
    own = [package_folder(name) for name in OWN_PACKAGES if find_spec(name)]
    folders = [*_SYSTEM, *libraries, *cache_roots(), *own]
    return tuple(f"{folder}{os.sep}" for folder in folders)


class Watch:
    """Watches the modules at `paths`, and all that they call, from their import on."""

    def __init__(self, paths: Collection[str] = (), working_directory: str = "") -> None:
        self._paths, self._working_directory = frozenset(paths), working_directory
        self._read: dict[str, str] = {}  # each file, and the name of its module if it was imported
        self._written: set[str] = set()
        self._added_to_path: list[str] = []
        self._home = self._start = ""  # the process's working directory, and the one in which each trial starts
        self._moved_to = ""  # by an import
        self._has_moved = False
        self.trials_run: Counter[str] = Counter()  # by kind

    def files(self) -> dict[str, str]:
        """Return each file that the code has read but not written, with the name of its module or ""."""
        return {path: name for path, name in self._read.items() if path not in self._written}

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Watch the block. Afterwards the process has its working directory and its global generators back."""
        global _current
        if _current is self or not self._paths:
            yield
            return
        _listen()
        _other_folders(), libraries_elsewhere()  # both open files, which the hook must not hear
        self._home, path, writes_none = str(Path.cwd()), list(sys.path), sys.dont_write_bytecode
        self._start, self._has_moved = self._moved_to or self._working_directory or self._home, True
        try:
            # Python would take its cached bytecode for a helper that is edited within a second.
            _current, sys.dont_write_bytecode = self, True
            self.go_to_start()
            with globals_kept():
                yield
        finally:
            _current, sys.dont_write_bytecode = None, writes_none
            self._added_to_path += [each for each in sys.path if each not in path and is_the_users(f"{each}{os.sep}")]
            with suppress(OSError):
                os.chdir(self._home)

    def go_to_start(self) -> None:
        """Undo a trial's `os.chdir`."""
        if self._has_moved:
            os.chdir(self._start)
            self._has_moved = False

    @contextmanager
    def importing(self) -> Iterator[None]:
        """Let each trial start where an import has moved to, since the module means that for all of them."""
        before = Path.cwd()
        yield
        if _current is self and Path.cwd() != before:
            self._start = self._moved_to = str(Path.cwd())

    @contextmanager
    def as_if_new(self, modules: Collection[str]) -> Iterator[None]:
        """Let the block import these modules and their helpers again. Afterwards the present ones are back."""
        kept = {name: sys.modules.pop(name) for name in (*modules, *self._helpers()) if name in sys.modules}
        moved_to, self._moved_to = self._moved_to, ""
        try:
            yield
        finally:
            sys.modules.update(kept)
            self._moved_to = moved_to

    def forget_helpers(self) -> None:
        """Let a later import find the helpers as they are then."""
        for name in self._helpers():
            sys.modules.pop(name, None)
        sys.path[:] = [each for each in sys.path if each not in self._added_to_path]

    def _helpers(self) -> list[str]:
        return [name for path, name in self._read.items() if name and path.endswith(".py")]

    def _opened(self, name: str, writes: bool, module: str = "") -> None:
        path = os.path.abspath(name)  # noqa: PTH100 - it takes `..` out, and follows no link
        with suppress(ValueError):
            path = source_from_cache(path) if path.endswith(".pyc") else path
        if path in self._paths or not is_the_users(path):
            return
        if writes:
            if len(self._written) < 100 * MOST_FILES:
                self._written.add(path)
            return
        if (
            path in self._written
            or self._read.get(path)
            or (len(self._read) >= MOST_FILES and not path.endswith(".py"))
        ):
            return
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_code.co_filename not in self._paths:
            if frame.f_globals.get("__name__") == "linecache":  # it reads code only to show it
                return
            if not module and frame.f_code.co_name == "get_code":  # a loader's, which knows the module's name
                module = frame.f_locals.get("fullname", "")
            frame = frame.f_back
        if frame and os.path.isfile(path):  # noqa: PTH113 - unlike Path's, it never raises
            self._read[path] = module


_current: Watch | None = None


@cache  # a hook cannot be removed
def _listen() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if _current is None:
        return
    if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
        with suppress(OSError):  # the working directory is gone
            _current._opened(os.fsdecode(arguments[0]), bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))
    elif event == "import" and arguments[1]:  # a compiled module
        _current._opened(arguments[1], False, arguments[0])
    elif event == "os.chdir":
        _current._has_moved = True
