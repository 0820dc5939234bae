"""Where irsexp keeps what is slow to make and the same for every run, such as compiled code."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


def writable_folder(name: str) -> Path | None:
    for root in cache_roots():
        folder = root / name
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


def cache_roots() -> Iterator[Path]:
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
