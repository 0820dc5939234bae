"""Where the joint solver's compiled code is kept. It stands outside `joint`, so that asking does not load that code."""

import ast
import hashlib
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from irsexp_base.user_cache import writable_folder

_PACKAGE = Path(__file__).parents[1]
_ENTRIES = _PACKAGE / "solvers" / "joint" / "kernels" / "entries.py"
_CHECKSUM = "checksum"  # of the other files; it is written last


def is_compiled() -> bool:
    folder = cache_folder()
    return folder is not None and is_whole(folder)


def is_whole(folder: Path) -> bool:
    """Say whether the folder holds all that was last stored in it, with no file cut short or changed."""
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    except OSError:
        return False


def mark_whole(folder: Path) -> None:
    (folder / _CHECKSUM).write_bytes(_checksum(folder))


def empty(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry)


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.glob("*/*.nb[ic]")):
        digest.update(file.name.encode() + file.read_bytes())
    return digest.hexdigest().encode()


def cache_folder() -> Path | None:
    """Numba notices edits only to a kernel's own file, so the folder is named after every file that reaches one."""
    digest = hashlib.blake2b(f"{version('numba')} {version('llvmlite')} {sys.version}".encode(), digest_size=8)
    digest.update(_processor().encode())
    for source in kernel_sources():
        digest.update(f"{source} {source.stat().st_mtime_ns}".encode() + source.read_bytes())
    return writable_folder(f"joint-{digest.hexdigest()}")


def _processor() -> str:
    """Name what Numba compiles for. Each kind of processor has a folder of its own, so a whole one lacks nothing."""
    from llvmlite import binding

    chosen = [os.environ.get(f"NUMBA_{name}") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    with suppress(RuntimeError):  # some systems do not tell
        chosen.append(binding.get_host_cpu_features().flatten())
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {chosen}"


def kernel_sources() -> list[Path]:
    """Return the kernels' files, and every file of this package that they import, however indirectly."""
    found, waiting = set(), [_ENTRIES]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_files(source)
    return sorted(found)


def _imported_files(source: Path) -> Iterator[Path]:
    """Only the imports at a module's top level can reach a kernel, since Numba compiles no import statement."""
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.Import):
            paths = [_PACKAGE.parent.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = source.parents[node.level - 1] if node.level else _PACKAGE.parent
            module = base.joinpath(*(node.module or "").split("."))
            paths = [module, *(module / alias.name for alias in node.names)]
        else:
            continue
        for path in paths:
            files = (path.with_suffix(".py"), path / "__init__.py") if path.is_relative_to(_PACKAGE) else ()
            yield from (file for file in files if file.is_file())
