"""A function that a user names as `module:function`."""

import importlib
import inspect
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Self

_DOTTED_NAME = r"[^\W\d]\w*(\.[^\W\d]\w*)*"
FUNCTION_NAME = f"{_DOTTED_NAME}:{_DOTTED_NAME}"
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


@dataclass(frozen=True)
class UserFunction:
    """It gets what its signature names: of the extras on offer, and of the grid's options."""

    function: Callable[..., object]
    extras: tuple[str, ...]
    options: tuple[tuple[str, object], ...] = ()
    own_parameters: tuple[str, ...] = ()  # those that only an option can fill

    @classmethod
    def load(
        cls,
        name: str,
        on_offer: Sequence[str],
        options: Mapping[str, object] | None = None,
        leading: int = 1,
        unless_own: Sequence[str] = (),
    ) -> Self:
        """`leading` is the number of arguments that it takes by position: a solver's problem, or none.

        `unless_own` is on offer too, except to a function that has its own meaning for the name.
        """
        return cls.of(find_function(name), name, on_offer, options, leading, unless_own)

    @classmethod
    def of(
        cls,
        function: Callable[..., object],
        name: str,
        on_offer: Sequence[str],
        options: Mapping[str, object] | None = None,
        leading: int = 1,
        unless_own: Sequence[str] = (),
    ) -> Self:
        """Do as `load` does, for a function that is at hand."""
        signature = signature_of(function)
        parameters = list(signature.parameters.values())
        named = [each.name for each in parameters[leading:] if each.kind in _BY_NAME]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
        on_offer = [*on_offer, *(key for key in unless_own if not is_own_argument(key, signature, options or ()))]
        extras = tuple(key for key in named if key in on_offer)
        taken = {key: value for key, value in (options or {}).items() if key in named or takes_any}
        if hidden := [key for key in taken if key in extras]:
            raise ValueError(f"irsexp itself gives {hidden[0]} to {name}. Give options.{hidden[0]} another name")
        try:
            signature.bind(*[None] * leading, **dict.fromkeys(extras), **taken)
        except TypeError as error:
            first = "must take one argument, then" if leading else "may take"
            offered = f"any of {', '.join(on_offer)}, and " if on_offer else ""
            unfilled = [each for each in named if each not in (*extras, *taken)]
            missing = [each for each in unfilled if signature.parameters[each].default is inspect.Parameter.empty]
            remedy = f". Give {missing[0]} a value under [options]" if missing else f" ({error})"
            raise ValueError(
                f"{name}{signature} {first} {offered}any key that the grid gives under [options]{remedy}"
            ) from None
        return cls(function, extras, tuple(taken.items()), tuple(key for key in named if key not in extras))

    def own_defaults(self) -> dict[str, object]:
        """Return the value of each argument that nothing fills."""
        parameters, given = signature_of(self.function).parameters, dict(self.options)
        return {name: parameters[name].default for name in self.own_parameters if name not in given}

    def __call__(self, argument: object, makers: Mapping[str, Callable[[], object]]) -> object:
        return self.function(argument, **{key: makers[key]() for key in self.extras}, **dict(self.options))


def is_own_argument(name: str, signature: inspect.Signature, options: Collection[str]) -> bool:
    """Say whether an option has this name, or the function gives it a default other than None."""
    default = signature.parameters[name].default if name in signature.parameters else None
    return name in options or not (default is None or default is inspect.Parameter.empty)


def signature_of(function: Callable[..., object]) -> inspect.Signature:
    """Return the signature. From Python 3.14, that would evaluate annotations whose names only a type checker has."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING)
    return inspect.signature(function)


def find_function(name: str) -> Callable[..., object]:
    module_name, attribute = split_name(name)
    module = _import(module_name)
    try:
        function: object = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module_name]
        raise ValueError(f"{module_name} has no {attribute}; it defines {', '.join(defined) or 'none'}") from None
    if not callable(function):
        raise ValueError(f"{name} is a {type(function).__name__}, not a function")
    return function


def split_name(name: str) -> tuple[str, str]:
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        raise ValueError(f"write {name!r} as module:function, such as my_code:my_function for my_code.py")
    return module, attribute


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
