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
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr
from jaxlib import xla_client

from irs_core.clock import clock_stopped
from irs_core.statements.program import UNPORTABLE
from irsexp_base.user_cache import writable_folder

_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,  # a sum that is split among threads depends on their number
    "xla_cpu_parallel_codegen_split_count": 1,
}
_PLAIN_NAMES = """
    abs acos add add_any and asin asinh atan atan2 broadcast_in_dim clamp complex concatenate conj convert_element_type
    copy cos cosh custom_jvp_call custom_linear_solve div dot_general dynamic_slice dynamic_update_slice eq erf erfc exp
    exp2 expm1 gather ge gt imag integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not or pad
    pow real reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reshape rev rsqrt scan select_n sign sin
    sinh slice split sqrt square squeeze stack stop_gradient sub tan tanh tile transpose unstack while
"""
_PLAIN = frozenset(_PLAIN_NAMES.split())
_MOST_IN_MEMORY, _MOST_ON_DISK = 96, 1000
_CHECKSUM_BYTES = 32
_loaded: dict[str, Any] = {}


def compiled(
    structure: str, function: Callable[..., Any], arguments: Sequence[Any], one_kernel: bool = False
) -> Callable[..., Any]:
    """Return `function` for arguments like these. `structure` must describe all that it computes with beside them.

    With `one_kernel`, a result must depend on each argument. XLA ends the process if it finds one needless.
    """
    key = structure + str([np.shape(each) for each in jax.tree.leaves(arguments)])
    if (executable := _loaded.pop(key, None)) is None:
        with clock_stopped(), jax.enable_x64(), jax.default_device(_processor()):
            path = None if UNPORTABLE in key else _path_of(key)
            if not (executable := path and _read(path)):
                executable = _compile(function, arguments, one_kernel)
                if path:
                    _write(path, executable)
    _loaded[key] = executable
    if len(_loaded) > _MOST_IN_MEMORY:
        del _loaded[next(iter(_loaded))]

    def call(*values: Any) -> Any:
        with jax.enable_x64():
            return executable(*values)

    return call


@cache
def _processor() -> Any:
    """Return a device of irsexp's own that computes in the calling thread. A user's own JAX code never meets it."""
    before, os.environ["PJRT_NPROC"] = os.environ.get("PJRT_NPROC"), "1"
    try:
        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    finally:
        del os.environ["PJRT_NPROC"]
        os.environ.update({"PJRT_NPROC": before} if before else {})


def _compile(function: Callable[..., Any], arguments: Sequence[Any], one_kernel: bool) -> Any:
    """Make one kernel of it, if that is asked and possible. One for each operation takes twice as long."""
    inner = jax.jit(function)

    def as_one_kernel(*values: Any) -> Any:
        (first, *others), tree = jax.tree.flatten(inner(*values))
        return jax.tree.unflatten(
            tree, [set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *others]
        )

    if one_kernel and _is_plain(inner.trace(*arguments).jaxpr.jaxpr):
        with suppress(jax.errors.JaxRuntimeError):
            return jax.jit(as_one_kernel).lower(*arguments).compile(_OPTIONS)
    return inner.lower(*arguments).compile(_OPTIONS)


def _is_plain(jaxpr: Jaxpr) -> bool:
    """Say whether all operations are of the kinds that XLA can write into one kernel."""
    for equation in jaxpr.eqns:
        inner = jax.tree.leaves(list(equation.params.values()))
        inner = [each.jaxpr if isinstance(each, ClosedJaxpr) else each for each in inner]
        if equation.primitive.name not in _PLAIN or not all(
            _is_plain(each) for each in inner if isinstance(each, Jaxpr)
        ):
            return False
    return True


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
        return deserialize_and_load(code, inputs, outputs, _processor().client, [_processor()])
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
