"""Numba's settings, and compilation through the cache."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

from irs_core.solvers.kernel_cache import READY, cache_folder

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
    folder = cache_folder()
    if folder is None:
        _announce("no folder is writable, so this happens in every process; set IRSEXP_CACHE_DIR")
        _compile(calls)
        return
    with FileLock(folder / "lock"):  # cold workers wait for the first one
        if not (folder / READY).exists():
            _announce("once for this installation")
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            for function, _ in calls:
                function.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
        _compile(calls)
        (folder / READY).touch()


def _compile(calls: Sequence[tuple[Any, tuple[Any, ...]]]) -> None:
    for function, arguments in calls:
        function.compile(tuple(map(numba.typeof, arguments)))


def _announce(how_often: str) -> None:
    print(f"Compiling the joint solver, which takes about half a minute ({how_often}).", file=sys.stderr, flush=True)
