"""Where the joint solver's compiled code is kept. It stands outside `joint`, whose import loads that code."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

READY = "ready"  # the file that marks a complete cache


def is_compiled() -> bool:
    folder = cache_folder()
    return folder is not None and (folder / READY).exists()


def cache_folder() -> Path | None:
    """Numba notices edits only to a kernel's own file, so the folder is named after every file with kernels."""
    sources = sorted(file for file in Path(__file__).with_name("joint").glob("*.py") if b"kernel" in file.read_bytes())
    digest = hashlib.blake2b(f"{version('numba')} {sys.version} {sources[0]}".encode(), digest_size=8)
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
