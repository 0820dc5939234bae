"""Numba's settings, and a cache of compiled code that follows every source file of the solver."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that works in place on arrays it is given.

    Without Numba's runtime it cannot allocate, and pays for no reference counts, which at these sizes would cost more
    than the arithmetic. There is no `fastmath`: it would make results depend on the processor.
    """
    options: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that only other kernels call; leaving out its Python entry halves the time to compile."""
    compiled = kernel(function)
    if hasattr(compiled, "targetoptions"):  # absent under NUMBA_DISABLE_JIT
        compiled.targetoptions["no_cpython_wrapper"] = True
    return compiled


def compile_once(calls: Sequence[tuple[Any, tuple[Any, ...]]]) -> None:
    """Load each kernel for its example arguments from the cache, or compile and store it."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return
    folder = _cache_folder()
    if folder is None:
        _announce("no folder is writable, so this happens in every process; set IRSEXP_CACHE_DIR")
        _compile(calls)
        return
    with FileLock(folder / "lock"):  # cold workers wait for the first one
        if not (folder / "ready").exists():
            _announce("once for this installation")
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            for function, _ in calls:
                function.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
        _compile(calls)
        (folder / "ready").touch()


def _compile(calls: Sequence[tuple[Any, tuple[Any, ...]]]) -> None:
    for function, arguments in calls:
        function.compile(tuple(map(numba.typeof, arguments)))


def _announce(how_often: str) -> None:
    print(f"Compiling the joint solver, which takes about half a minute ({how_often}).", file=sys.stderr, flush=True)


def _cache_folder() -> Path | None:
    """Numba notices edits only to a kernel's own file, so the folder is named after every file with kernels."""
    sources = sorted(file for file in Path(__file__).parent.glob("*.py") if b"kernel" in file.read_bytes())
    digest = hashlib.blake2b(f"{numba.__version__} {sys.version} {sources[0]}".encode(), digest_size=8)
    for source in sources:
        digest.update(source.read_bytes() + str(source.stat().st_mtime_ns).encode())
    for root in _cache_roots():
        folder = root / f"joint-{digest.hexdigest()}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that will run, so another user's folder will not do.
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("IRSEXP_CACHE_DIR"):
        yield Path(chosen)
    home = Path(os.path.expanduser("~/.cache"))  # noqa: PTH111 - unlike Path's, it never raises
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home)
    if users.is_absolute():
        yield users / "irsexp"
    try:
        yield Path(tempfile.gettempdir()) / f"irsexp-cache-{os.getuid() if hasattr(os, 'getuid') else ''}"
    except OSError:
        return
