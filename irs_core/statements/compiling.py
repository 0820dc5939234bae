"""Compiles a function for the processor, once for each structure, and keeps it in memory and in the user's cache."""

import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from irs_core.clock import clock_stopped
from irs_core.statements.program import UNPORTABLE
from irsexp_base.user_cache import writable_folder

_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,  # a sum that is split among threads depends on their number
    "xla_cpu_parallel_codegen_split_count": 1,
}
_MOST_IN_MEMORY, _MOST_ON_DISK = 96, 1000
_CHECKSUM_BYTES = 32
_loaded: dict[str, Any] = {}


def compiled(structure: str, function: Callable[..., Any], arguments: Sequence[Any]) -> Callable[..., Any]:
    """Return `function` for arguments like these. `structure` must describe all that it computes with beside them."""
    key = structure + str([np.shape(each) for each in jax.tree.leaves(arguments)])
    if (executable := _loaded.pop(key, None)) is None:
        with clock_stopped(), jax.enable_x64(), jax.default_device(jax.devices("cpu")[0]):
            path = None if UNPORTABLE in key else _path_of(key)
            if not (executable := path and _read(path)):
                executable = jax.jit(function).lower(*arguments).compile(_OPTIONS)
                if path:
                    _write(path, executable)
    _loaded[key] = executable
    if len(_loaded) > _MOST_IN_MEMORY:
        del _loaded[next(iter(_loaded))]

    def call(*values: Any) -> Any:
        with jax.enable_x64():
            return executable(*values)

    return call


def _path_of(key: str) -> Path | None:
    folder = writable_folder("statements")
    return folder and folder / hashlib.sha256((_surroundings() + key).encode()).hexdigest()


@cache
def _surroundings() -> str:
    """Describe what else shapes the compiled code: the processor, the libraries and irsexp's own files."""
    core = Path(__file__).parents[1]
    files = sorted([*(core / "statements").glob("*.py"), *(core / "solvers" / "general").glob("*.py")])
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())
    parts = [features, platform.machine(), sys.version, version("jax"), version("jaxlib"), os.getenv("XLA_FLAGS", "")]
    return hashlib.sha256("".join(parts).encode() + b"".join(file.read_bytes() for file in files)).hexdigest()


def _read(path: Path) -> Any:
    """Load only what irsexp itself wrote whole into a cache that belongs to this user."""
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[_CHECKSUM_BYTES:]).digest() != content[:_CHECKSUM_BYTES]:
            return None
        _load_lapack()
        code, inputs, outputs = pickle.loads(content[_CHECKSUM_BYTES:])
        return deserialize_and_load(code, inputs, outputs, "cpu", jax.devices("cpu")[:1])
    except Exception:  # whatever is wrong with the cache, compiling again mends it
        return None


@cache
def _load_lapack() -> None:
    """JAX finds LAPACK when it translates a call to it. Stored code has been translated by another process."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


def _write(path: Path, executable: Any) -> None:
    with suppress(Exception):  # the disk may be full, and some code cannot be stored
        content, partial = pickle.dumps(serialize(executable)), path.with_suffix(f".{os.urandom(8).hex()}")
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)
        for old in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-_MOST_ON_DISK]:
            old.unlink()
