"""Find the source of a user's module and of the local modules that it imports, without running any of it."""

import ast
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, resolve_name
from pathlib import Path
from typing import Self

from irsexp_tasks.user_code.hashing import source_fingerprint

MAX_SOURCE_BYTES = 16 * 2**20
_ON_EVERY_WORKER = frozenset({"irs_core", "irsexp_tasks", "irsexp", "__main__", *sys.stdlib_module_names})


@dataclass(frozen=True)
class Source:
    path: str  # where the driver found it; a package's is its `__init__.py`, even if it has none
    text: str

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls(str(path), decode_source(path.read_bytes()) if path.exists() else "")
        except (OSError, SyntaxError, UnicodeError) as error:
            raise ValueError(f"{path} cannot be read: {error}") from None

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"

    @property
    def is_installed(self) -> bool:
        return _is_installed(Path(self.path))

    def fingerprint(self) -> str:
        return source_fingerprint(self.text)

    def file_name(self, module: str) -> str:
        return module.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


def find_sources(module: str, folders: Sequence[Path]) -> dict[str, Source]:
    """Follow import statements from `module`. Installed libraries, other than its own package, are left out."""
    own_package = module.partition(".")[0]
    if own_package in _ON_EVERY_WORKER:
        raise ValueError(f"{own_package} is taken by Python or irsexp: put your function in a file of another name")
    sources: dict[str, Source] = {}
    pending, seen = [module], set()
    while pending:
        name = pending.pop()
        if name in seen or name.partition(".")[0] in _ON_EVERY_WORKER:
            continue
        seen.add(name)
        files = _files_to(name, folders)
        if files and (name.partition(".")[0] == own_package or not _is_installed(files[name])):
            for each in files.keys() - sources.keys():
                sources[each] = Source.read(files[each])
                pending += _imported_names(each, sources[each])
        if sum(len(source.text) for source in sources.values()) > MAX_SOURCE_BYTES:
            raise ValueError(f"{module} and its local imports exceed {MAX_SOURCE_BYTES >> 20} MiB; install the rest")
    if module not in sources:
        if module.endswith(".py"):
            raise ModuleNotFoundError(f"name the module without .py, as {module.removesuffix('.py')}")
        places = " or ".join(map(str, dict.fromkeys(folders)))
        raise ModuleNotFoundError(f"there is no {module.replace('.', '/')}.py in {places}, and none is installed")
    return dict(sorted(sources.items()))


def reachable(module: str, sources: Mapping[str, Source]) -> dict[str, Source]:
    """Return those of `sources` that importing `module` can run."""
    found: dict[str, Source] = {}
    pending = [module]
    while pending:
        if (name := pending.pop()) and name not in found:
            pending.append(name.rpartition(".")[0])
            if name in sources:
                found[name] = sources[name]
                pending += _imported_names(name, found[name])
    return dict(sorted(found.items()))


def installed_spec(name: str) -> ModuleSpec | None:
    """Ask Python's own finders for a top-level module, whatever has been imported or shipped under that name."""
    finders = (finder for finder in sys.meta_path if not getattr(finder, "serves_shipped_code", False))
    return next(filter(None, (finder.find_spec(name, None) for finder in finders)), None)


def _files_to(name: str, folders: Sequence[Path]) -> dict[str, Path]:
    """Return the files that `import name` runs, by module; nothing if it is not a module with source."""
    parts = name.split(".")
    for root in _roots(parts[0], folders):
        stem = root.joinpath(*parts)
        for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if path.is_file():
                packages = [parts[:depth] for depth in range(1, len(parts))]
                return {".".join(each): root.joinpath(*each, "__init__.py") for each in packages} | {name: path}
    return {}


def _roots(top_name: str, folders: Sequence[Path]) -> Iterator[Path]:
    yield from folders
    if spec := installed_spec(top_name):
        places = spec.submodule_search_locations or ([spec.origin] if spec.origin else [])
        yield from (Path(place).absolute().parent for place in places)


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _imported_names(module: str, source: Source) -> Iterator[str]:
    try:
        tree = ast.parse(source.text, source.path)
    except SyntaxError as error:
        raise ValueError(f"{source.path}, line {error.lineno}: {error.msg}") from None
    package = module if source.is_package else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            try:
                base = resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue  # running the module reports it, unless the module expects it
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
