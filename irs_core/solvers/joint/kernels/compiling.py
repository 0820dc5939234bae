"""Numba's settings, and compilation through the cache."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numba

from irs_core.solvers.joint.kernels.inner import Function
from irs_core.solvers.kernel_cache import cache_folder, empty, is_whole, mark_whole
from irsexp_base.locking import exclusive


def kernel(function: Function) -> Function:
    """Compile a function that works in place on the records and arrays that it is given.

    Without Numba's runtime it cannot allocate, and pays for no reference counts, which at these sizes would cost more
    than the arithmetic. There is no `fastmath`: it would make results depend on the processor.
    """
    options: dict[str, Any] = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def compile_once(signatures: Mapping[Any, tuple[Any, ...]]) -> None:
    """Load each kernel for its argument types from the cache, or compile and store it."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return
    folder = cache_folder()
    if folder is None:
        _announce("no folder is writable, so this happens in every process; set IRSEXP_CACHE_DIR")
        _compile(signatures)
        return
    if not is_whole(folder):  # a whole cache is only read, so it needs no lock
        with exclusive(folder / "lock", on_doubt=_announce_wait):  # cold workers wait for the first one
            if not is_whole(folder):
                _announce("once for this installation")
                empty(folder)
                return _compile_through(folder, signatures)
    _compile_through(folder, signatures)


def _compile_through(folder: Path, signatures: Mapping[Any, tuple[Any, ...]]) -> None:
    with _configured(CACHE_DIR=str(folder)):
        for function in signatures:
            function.enable_caching()
    _compile(signatures)
    if any(function.stats.cache_misses for function in signatures):
        mark_whole(folder)


def _compile(signatures: Mapping[Any, tuple[Any, ...]]) -> None:
    # The long loops use `lanes`. The others are so short that vectorising them costs more than it saves.
    with _configured(LOOP_VECTORIZE=0, SLP_VECTORIZE=1, OPT=numba.config._OptLevel(2)):
        for function, signature in signatures.items():
            function.compile(signature)
            function.disable_compile()


@contextmanager
def _configured(**settings: Any) -> Iterator[None]:
    """Change Numba's settings, and then give the user's own code theirs back."""
    users = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(users)


def _announce(how_often: str) -> None:
    print(f"Compiling the joint solver, which takes about 15 seconds ({how_often}).", file=sys.stderr, flush=True)


def _announce_wait(holder: str) -> None:
    print(f"Waiting for {holder}, which was compiling the joint solver and seems to have stopped.", file=sys.stderr)
