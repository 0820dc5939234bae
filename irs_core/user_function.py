"""A function that a user names as `module:function`."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Self

import numpy as np

from irs_core.streams import Purpose, Streams


@dataclass(frozen=True)
class UserFunction:
    """It takes one argument, and of the extras on offer those that its signature names."""

    function: Callable[..., object]
    extras: tuple[str, ...]

    @classmethod
    def load(cls, name: str, on_offer: Sequence[str]) -> Self:
        module_name, attribute = split_name(name)
        module = _import(module_name)
        try:
            function = reduce(getattr, attribute.split("."), module)
        except AttributeError:
            defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module_name]
            raise ValueError(f"{module_name} has no {attribute}; it defines {', '.join(defined) or 'none'}") from None
        if not callable(function):
            raise ValueError(f"{name} is a {type(function).__name__}, not a function")
        signature = inspect.signature(function)
        extras = tuple(key for key in list(signature.parameters)[1:] if key in on_offer)
        try:
            signature.bind(None, **dict.fromkeys(extras))
        except TypeError as error:
            offer = ", ".join(on_offer)
            raise ValueError(f"{name}{signature} must take one argument, then any of {offer} ({error})") from None
        return cls(function, extras)

    def __call__(self, argument: object, makers: Mapping[str, Callable[[], object]]) -> object:
        return self.function(argument, **{key: makers[key]() for key in self.extras})


def split_name(name: str) -> tuple[str, str]:
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise ValueError(f"write {name!r} as module:function, such as my_code:my_function for my_code.py")
    return module, attribute


def own_generator(streams: Streams, purpose: Purpose) -> np.random.Generator:
    """Return a generator that the user may keep or spawn from, which the trial's shared one does not allow."""
    return np.random.default_rng(streams.at(purpose).integers(2**32, size=4))


def _import(module_name: str) -> ModuleType:
    """Look in the working directory too, which is not on the path of a script or an installed command."""
    if module_name in sys.modules:
        return sys.modules[module_name]
    folder = str(Path.cwd())
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
