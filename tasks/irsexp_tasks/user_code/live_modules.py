"""Whether a module that a notebook has imported still holds the values that its file gives it.

Workers import the file. So after `config.users = 2` in a cell, they would use another value than a direct call.
"""

import dis
import inspect
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

import numpy as np

from irsexp_tasks.user_code.sources import Source, digest
from irsexp_tasks.user_code.watch import Watch, is_the_users

Namespace = dict[str, Any]
_DEEPEST = 4
_OF_PYTHON = ("_abc_", "_field", "_is_protocol")
_EMPTY = "empty"
_first_values: dict[int, tuple[Namespace, dict[str, str]]] = {}  # by a live namespace's id: what its file first gave


def attributes_of(owner: object) -> Namespace:
    """Return an object's own attributes, without those that Python keeps for itself."""
    own = getattr(owner, "__dict__", {})
    return {
        name: value for name, value in own.items() if not (name[0] == name[-1] == "_" or name.startswith(_OF_PYTHON))
    }


def require_as_in_its_file(value: object) -> None:
    """Raise a `ValueError` if a module of the user's that this value leads to has been changed since its import."""
    for namespace in _namespaces(value, {}).values():
        live, in_file = _values(namespace), _values_in_file(namespace)
        if in_file is None:  # loading the grid says why
            continue
        # After an edit of the file, the file counts. An empty container is a cache, which any call may fill.
        _, first = _first_values.setdefault(id(namespace), (namespace, in_file))
        names = [name for name in live if live[name] not in (in_file.get(name), first.get(name))]
        names = [name for name in names if name in in_file or name not in first]
        names = [name for name in names if in_file.get(name) != _EMPTY and not _is_filled_by_calls(name, namespace)]
        again = _values_in_file(namespace) or {} if names else {}  # some values differ at each import, as a time does
        if changed := [name for name in names if again.get(name) == in_file.get(name)]:
            raise ValueError(
                f"{namespace['__name__']}.{changed[0]} has another value here than {Path(namespace['__file__']).name} "
                "gives it, and the workers import that file. Pass the value under [options], or write it in the file. "
                "If the file is right, restart Python, or name the function as text"
            )


def _is_filled_by_calls(name: str, namespace: Namespace) -> bool:
    """Say whether a global is None in the file until one of the module's functions sets it, as a lazy load does."""
    functions = [value for value in namespace.values() if inspect.isfunction(value) and value.__globals__ is namespace]
    steps = (step for function in functions for step in dis.get_instructions(function))
    is_set = any(step.opname == "STORE_GLOBAL" and step.argval == name for step in steps)
    return is_set and _first_values[id(namespace)][1].get(name) == repr(None)


def _namespaces(value: object, found: dict[int, Namespace]) -> dict[int, Namespace]:
    """Collect the namespaces of the user's modules that a module, class or function leads to."""
    if inspect.isclass(value):
        for base in value.__bases__:
            _namespaces(base, found)
        home = sys.modules.get(value.__module__)  # a launch may have put a newer import there
        value = home if getattr(home, value.__name__, None) is value else None
    namespace = vars(value) if isinstance(value, ModuleType) else None
    if callable(value) and inspect.isfunction(plain := inspect.unwrap(getattr(value, "__func__", value))):
        namespace = plain.__globals__
    if namespace is None or id(namespace) in found or namespace.get("__name__") == "__main__":
        return found
    if str(path := namespace.get("__file__")).endswith(".py") and is_the_users(str(path)):
        found[id(namespace)] = namespace
        for each in list(namespace.values()):
            _namespaces(each, found)
    return found


def _values_in_file(live: Namespace) -> dict[str, str] | None:
    namespace: Namespace = {
        name: live[name] for name in ("__name__", "__file__", "__package__", "__path__") if name in live
    }
    try:
        source = Source.read(Path(live["__file__"]))
        with Watch([source.path]).watching(), redirect_stdout(io.StringIO()):
            exec(compile(source.text, source.path, "exec"), namespace)
    except (Exception, SystemExit):
        return None
    return _values(namespace)


def _values(namespace: Namespace) -> dict[str, str]:
    """Return a fingerprint of each plain value in a module, also inside its classes and their objects."""

    def walk(entries: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
        for name, value in entries.items():
            if fingerprint := _fingerprint(value):
                yield prefix + name, fingerprint
            elif depth < _DEEPEST and not isinstance(value, ModuleType):
                is_code = inspect.isclass(value) or inspect.isfunction(value)
                home = value.__module__ if is_code else type(value).__module__
                if home == namespace["__name__"] or (not is_code and home in ("types", "argparse")):
                    yield from walk(attributes_of(value), f"{prefix}{name}.", depth + 1)

    own = {name: value for name, value in namespace.items() if not name.startswith(("__", "@"))}
    return dict(walk(own, "", 0))


def _fingerprint(value: object, depth: int = 0) -> str:
    """Return "" for what is not plain data."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | range | PurePath | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return f"{type(value)} {value.shape} {value.dtype} {hash(value.tobytes())}"
    if isinstance(value, dict | list | tuple) and depth < _DEEPEST:
        items = [part for item in value.items() for part in item] if isinstance(value, dict) else value
        return digest(_fingerprint(item, depth + 1) for item in items) if items else _EMPTY
    return ""
