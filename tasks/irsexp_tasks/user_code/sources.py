"""The source of a user's module and of the local modules that it imports, found and hashed without running it."""

import ast
import hashlib
import io
import os
import re
import sys
import tokenize
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path
from typing import Self

from irsexp_base.user_function import FUNCTION_NAME

_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "kind"}
MAX_SOURCE_BYTES = 16 * 2**20
_DATA_FILES = "IRSEXP_FILES"
OWN_PACKAGES = ("irsexp_base", "irs_core", "irsexp_tasks", "irsexp")
_ON_EVERY_WORKER = frozenset({*OWN_PACKAGES, "__main__", *sys.stdlib_module_names})


def package_folder(name: str) -> Path:
    """Find a package that irsexp needs, without importing it."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"irsexp's package {name} is missing. Install irsexp again.")
    return Path(spec.origin).parent


def source_fingerprint(source: str | bytes) -> str:
    """Hash what a module does. Comments, docstrings, annotations, layout and Python's version do not count."""
    return digest(_tokens(ast.parse(source)))


def digest(words: Iterable[str]) -> str:
    return hashlib.blake2b("\0".join(words).encode(), digest_size=8).hexdigest()


def _tokens(node: object) -> Iterator[str]:
    """Spell a tree out. Empty fields are skipped, since each Python adds some and `ast.dump` differs with them."""
    if isinstance(node, ast.Constant):
        yield ascii(node.value)
    elif isinstance(node, ast.AST):
        yield type(node).__name__
        for name, value in sorted(ast.iter_fields(node), key=lambda field: field[0]):
            if name not in _IGNORED_FIELDS and value not in (None, []):
                yield name
                yield from _tokens(value)
        yield ")"
    elif isinstance(node, list):
        for item in node:
            if not _says_nothing(item):
                yield from _tokens(item)
    else:
        yield ascii(node)


def _says_nothing(node: object) -> bool:
    """Say whether a node is a docstring, or an empty piece of an f-string, which only some Pythons keep."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or (isinstance(node, ast.Constant) and node.value == "")


@dataclass(frozen=True)
class Source:
    path: str  # where the driver found it; a package's is its `__init__.py`, even if it has none
    text: str
    data_files: dict[str, str] = field(default_factory=dict)  # a fingerprint of each file in its `IRSEXP_FILES`

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            text = decode_source(path.read_bytes()) if path.exists() else ""
        except (OSError, SyntaxError, UnicodeError) as error:
            raise ValueError(f"{path} cannot be read: {error}") from None
        return cls(str(path), text, {name: _file_fingerprint(path, name) for name in _data_files(path, text)})

    def require_same_data_files(self) -> None:
        """Raise if this machine's copy of a data file differs. Data files do not travel with the module."""
        for name, fingerprint in self.data_files.items():
            if _file_fingerprint(Path(self.path), name) != fingerprint:
                raise ValueError(f"{name}, beside {self.path}, is not the file that this launch began with")

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"

    @property
    def is_installed(self) -> bool:
        return is_installed(Path(self.path))

    def fingerprint(self) -> str:
        code = source_fingerprint(self.text)
        return digest([code, *self.data_files.values()]) if self.data_files else code

    def encoded(self) -> bytes:
        """Return the text as a file holds it, in the encoding that it declares."""
        return self.text.encode(tokenize.detect_encoding(io.BytesIO(self.text.encode()).readline)[0])

    def root(self, module: str) -> str:
        """Return the folder in which an import finds it."""
        return self.path[: -len(self.file_name(module))]

    def file_name(self, module: str) -> str:
        return module.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


def find_sources(module: str, folders: Sequence[Path], written: Mapping[str, str] | None = None) -> dict[str, Source]:
    """Follow import statements from `module`. Installed libraries, other than its own package, are left out.

    `written` has the text of modules that are in no file.
    """
    own_package = module.partition(".")[0]
    if own_package in _ON_EVERY_WORKER:
        raise ValueError(
            f"{own_package} is already the name of a module of Python or irsexp. Give your file another name"
        )
    sources: dict[str, Source] = {}
    pending, seen = [module], set()
    if written and module in written:
        sources[module] = Source(str(folders[0] / f"{module}.py"), written[module])
        pending, seen = list(_imported_names(module, sources[module])), {module}
    while pending:
        name = pending.pop()
        if name in seen or name.partition(".")[0] in _ON_EVERY_WORKER:
            continue
        seen.add(name)
        files = _files_to(name, folders)
        if files and (name.partition(".")[0] == own_package or not is_installed(files[name])):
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


def _data_files(path: Path, text: str) -> list[str]:
    """Return the module's list `IRSEXP_FILES`, which names the other files that its results depend on."""
    if _DATA_FILES not in text:
        return []
    names: list[str] = []
    for node in ast.walk(_parsed(text, str(path))):
        if isinstance(node, ast.stmt | ast.expr) and (values := _added_to_the_list(node)):
            try:
                names += [name for value in values for name in _plain_names(value)]
            except TypeError:
                remedy = f'write {_DATA_FILES} as plain names, like ["solver.m"]'
                raise ValueError(f"{path}, line {node.lineno}: {remedy}") from None
    return names


def _added_to_the_list(node: ast.AST) -> Sequence[ast.AST]:
    def is_the_list(target: ast.AST) -> bool:
        return isinstance(target, ast.Name) and target.id == _DATA_FILES

    match node:
        case ast.Assign(targets=targets, value=value) if any(map(is_the_list, targets)):
            return [value]
        case ast.Tuple(elts=items, ctx=ast.Store()) if any(map(is_the_list, items)):
            return [ast.Pass()]  # no plain name
        case ast.Subscript(value=owner, ctx=ast.Store()) if is_the_list(owner):
            return [node]
        case ast.AnnAssign(target=target, value=value) | ast.AugAssign(target=target, value=value) if (
            value and is_the_list(target)
        ):
            return [value]
        case ast.Call(func=ast.Attribute(value=owner, attr="append" | "extend" | "insert" | "add" | "update")) if (
            is_the_list(owner)
        ):
            return node.args[-1:]
    return []


def _plain_names(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Constant(value=str(name)):
            yield name
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
            yield from (name for item in items for name in _plain_names(item))
        case ast.BinOp(op=ast.Add()) if not isinstance(node.left, ast.Constant):
            yield from (*_plain_names(node.left), *_plain_names(node.right))
        case ast.Starred(value=inner):
            yield from _plain_names(inner)
        case ast.Name(id=name) if name == _DATA_FILES:
            pass
        case _:
            raise TypeError


def content_fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "blake2b").hexdigest()[:16]


def _file_fingerprint(module: Path, name: str) -> str:
    try:
        return content_fingerprint(module.parent / name)
    except OSError as error:
        raise ValueError(f"{module} names {name} in {_DATA_FILES}, but it cannot be read: {error.strerror}") from None


def _parsed(text: str, path: str) -> ast.Module:
    try:
        return ast.parse(text, path)
    except SyntaxError as error:
        raise ValueError(f"{path}, line {error.lineno}: {error.msg}") from None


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


def imported_libraries(sources: Mapping[str, Source]) -> list[str]:
    """Name the top-level modules that these import, beside each other, Python's and irsexp's."""
    names = {
        name.partition(".")[0] for module, source in sources.items() for name in _imported_names(module, source, False)
    }
    return sorted(names - _ON_EVERY_WORKER - sources.keys() - {""})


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


def is_installed(path: Path) -> bool:
    return _is_in_an_environment(path) or f"{path}{os.sep}".startswith(libraries_elsewhere())


def _is_in_an_environment(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@cache
def libraries_elsewhere() -> tuple[str, ...]:
    """Return what `pip install --target` has put beside NumPy. Every worker has that folder."""
    folder, names = package_folder("numpy").parent, set()
    for record in () if _is_in_an_environment(folder) else folder.glob("*.dist-info/RECORD"):
        with suppress(OSError, UnicodeError):
            names.update(re.findall(r"^\w[^/,\n]*", record.read_text(encoding="utf-8"), re.MULTILINE))
    return tuple(f"{folder / name}{os.sep}" for name in names)


def _imported_names(module: str, source: Source, also_in_text: bool = True) -> Iterator[str]:
    """`also_in_text` adds the modules of names like "module:function"."""
    tree = _parsed(source.text, source.path)
    package = module if source.is_package else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Constant) and also_in_text and re.fullmatch(FUNCTION_NAME, str(node.value)):
            yield str(node.value).partition(":")[0]
        elif isinstance(node, ast.ImportFrom):
            try:
                base = resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue  # running the module reports it, unless the module expects it
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
