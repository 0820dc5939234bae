"""Monte Carlo experiments for wireless networks with an intelligent reflecting surface."""

from importlib import import_module
from typing import TYPE_CHECKING

from irsexp.errors import InputError, RunError

if TYPE_CHECKING:
    from irsexp.launching import launch
    from irsexp.run import Run, load

__all__ = ["InputError", "Run", "RunError", "launch", "load"]

# These load NumPy and Polars, which `irsexp --help` cannot wait for.
_LAZY = {"Run": "irsexp.run", "load": "irsexp.run", "launch": "irsexp.launching"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
