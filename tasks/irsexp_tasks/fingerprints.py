"""Fingerprints of the code and libraries that a result depends on, one for each component."""

import ast
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import irs_core
from irs_core.solvers.registry import SOLVERS
from irsexp_tasks.point import Point

_CORE, _TASKS = Path(irs_core.__file__).parent, Path(__file__).parent
_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "kind"}


def solvers_of(points: Iterable[Point]) -> tuple[str, ...]:
    """Return the solvers whose code these points run. `alternating` borrows the discrete search of `joint`."""
    methods = [point.method for point in points]
    borrows = any(each.solver == "alternating" and each.phase_bits and each.phases == "optimized" for each in methods)
    return tuple(dict.fromkeys([method.solver for method in methods] + ["joint"] * borrows))


def numerics(solvers: Iterable[str], own_channels: bool = False) -> dict[str, str]:
    """Return what the rows of these solvers depend on. A solver that is not among them is left out."""
    used = set(solvers)
    components = [_CORE / "model", _CORE / "channels" / "drawing.py", _CORE / "solving.py"]
    components += [_CORE / "solvers" / name for name in sorted(used) if name in SOLVERS]
    libraries = ["numpy", *(name for solver in sorted(used & SOLVERS.keys()) for name in SOLVERS[solver].libraries)]
    return _fingerprints([*components, _TASKS / "trial.py"], libraries)


def worker_code(solvers: Iterable[str]) -> dict[str, str]:
    """Return what a worker must share with its driver: the numerics, and all that passes between the two."""
    return numerics(solvers, own_channels=True) | _fingerprints(_components_of(_TASKS), ["pyarrow", "pydantic"])


def changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Name each component that differs, and each that has been moved or removed."""
    gone = [name for name in before if "/" in name and name not in now and not (_CORE.parent / name).exists()]
    return [f"the code in {name} is gone" for name in gone if not name.startswith(_TASKS.name)] + [
        f"the code in {name} differs" if "/" in name else f"{name} is {now[name]}, not {before[name]}"
        for name in before
        if now.get(name, before[name]) != before[name]
    ]


def source_fingerprint(source: str | bytes) -> str:
    """Hash what a module does. Comments, docstrings, annotations, layout and Python's version do not count."""
    return _digest(_tokens(ast.parse(source)))


def _components_of(package: Path) -> list[Path]:
    paths = (path for path in package.iterdir() if path.stem.isidentifier())
    return sorted(path for path in paths if path.suffix == ".py" or (path / "__init__.py").is_file())


def _fingerprints(components: Iterable[Path], libraries: Iterable[str]) -> dict[str, str]:
    code = {
        path.relative_to(
            _CORE.parent if path.is_relative_to(_CORE) else _TASKS.parent
        ).as_posix(): _component_fingerprint(path)
        for path in components
    }
    return code | {name: _version_of(name) for name in libraries}


@cache  # a process goes on running the code that it first imported, whatever happens to the files
def _component_fingerprint(path: Path) -> str:
    files = [path] if path.is_file() else [file for file in path.rglob("*.py") if file.stem.isidentifier()]
    return _digest(sorted(source_fingerprint(file.read_bytes()) for file in files))


@cache
def _version_of(library: str) -> str:
    try:
        return version(library)
    except PackageNotFoundError:
        return "missing"


def _digest(words: Iterable[str]) -> str:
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
    """A docstring, or an empty piece of an f-string, which only some Pythons keep."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or (isinstance(node, ast.Constant) and node.value == "")
