"""A function that lives in no module, as in a notebook's cell, written out as a module.

The module holds the function's source and all that it uses from the notebook. So it travels, is fingerprinted and
replays as any user's file does, and nothing is pickled.
"""

import ast
import inspect
import linecache
import re
import symtable
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import reduce
from pathlib import PurePath
from types import ModuleType
from typing import Any

import numpy as np

from irsexp_tasks.user_code.live_modules import attributes_of, require_as_in_its_file

_MOST_NUMBERS = 100_000
_REMEDY = "Make it inside the function, pass it under [options], or put the function in a .py file"


def function_name(function: Any, modules: dict[str, str]) -> str:
    """Return `module:function`. If the module had to be written, its text is added to `modules`."""
    if _is_importable(function):
        require_as_in_its_file(function)
        return f"{function.__module__}:{function.__qualname__}"
    plain = inspect.unwrap(function)
    if not inspect.isfunction(plain) or not plain.__name__.isidentifier():
        raise ValueError(f"{function!r} is not a function that was made with `def`. Define one, and give it options")
    writer, name = _ModuleWriter(), plain.__name__
    writer.define(name, function)
    module = f"notebook_{name}"
    if modules.setdefault(module, writer.text()) != writer.text():
        raise ValueError(f"two different functions are named {name}. Rename one of them")
    return f"{module}:{name}"


def _is_importable(value: Any) -> bool:
    module = sys.modules.get(getattr(value, "__module__", None) or "__main__")
    if module is None or module.__name__ == "__main__":
        return False
    path = getattr(value, "__qualname__", getattr(value, "__name__", "")).split(".")
    return reduce(lambda owner, name: getattr(owner, name, None), path, module) is value  # type: ignore[arg-type,return-value]


class _ModuleWriter:
    def __init__(self) -> None:
        self._defined: set[str] = set()
        self._statements = ["import numpy as _numpy"]

    def text(self) -> str:
        return "\n".join(self._statements) + "\n"

    def define(self, name: str, value: Any) -> None:
        """Add a statement that gives the name its value, after those for the names that it uses."""
        if name in self._defined:
            return
        self._defined.add(name)
        if isinstance(value, ModuleType) or (callable(value) and _is_importable(value)):
            require_as_in_its_file(value)
        if isinstance(value, ModuleType):
            self._statements.append(f"import {value.__name__} as {name}")
        elif callable(value) and _is_importable(value):
            first, dot, rest = getattr(value, "__qualname__", value.__name__).partition(".")
            self._statements.append(f"from {value.__module__} import {first} as {name}")
            self._statements += [f"{name} = {name}.{rest}"] if dot else []
        elif inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value)):
            self._copy_source(name, inspect.unwrap(value))
            if value is inspect.unwrap(value):  # a wrapper's attributes are its own business
                self._copy_attributes(name, value)
        else:
            self._statements.append(f"{name} = {_literal(name, value)}")

    def _copy_source(self, name: str, value: Any) -> None:
        if getattr(value, "__closure__", None) or not value.__name__.isidentifier():
            raise ValueError(f"{name} is a lambda, or uses the variables of another function. {_REMEDY}")
        source = _source_of(value)
        namespace = getattr(value, "__globals__", None) or vars(sys.modules[value.__module__])
        self._defined.add(value.__name__)
        for used in sorted(set(_global_names(symtable.symtable(source, name, "exec"))) & namespace.keys()):
            self.define(used, namespace[used])
        self._statements += _submodule_imports(source, namespace)
        self._statements.append(source)
        # A default was worked out when the function was defined, from values that may have changed since.
        for defaults in ("__defaults__", "__kwdefaults__"):
            if (given := getattr(value, defaults, None)) and _is_data(given):
                self._statements.append(
                    f"__import__('inspect').unwrap({value.__name__}).{defaults} = {_literal(name, given)}"
                )
        self._statements += [f"{name} = {value.__name__}"] if name != value.__name__ else []

    def _copy_attributes(self, name: str, owner: Any) -> None:
        """Set the attributes of a class or a function, which a later cell may have changed."""
        written = _literal_attributes(owner)
        for attribute, value in attributes_of(owner).items():
            path = f"{name}.{attribute}"
            if _is_data(value):
                if attribute not in written or _literal(path, value) != written[attribute]:
                    self._statements.append(f"{path} = {_literal(path, value)}")
            elif inspect.isfunction(value) or inspect.isclass(value):
                if not value.__qualname__.startswith(f"{owner.__qualname__}."):  # it was defined elsewhere
                    self.define(alias := f"_{name}_{attribute}".replace(".", "_"), value)
                    self._statements.append(f"{path} = {alias}")
                elif inspect.isclass(value):
                    self._copy_attributes(path, value)
            elif not (callable(value) or hasattr(value, "__get__") or isinstance(value, Enum | re.Pattern)):
                _literal(path, value)  # it says why not


def _literal_attributes(owner: Any) -> dict[str, str]:
    """Return the attributes to which a class's source gives a plain value, each as `_literal` writes it."""
    found = {}
    with suppress(ValueError, SyntaxError):
        for node in getattr(ast.parse(_source_of(owner)).body[0], "body", ()) if inspect.isclass(owner) else ():
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                target = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
                with suppress(ValueError, TypeError):
                    found[target] = _literal(target, ast.literal_eval(node.value))
    return found


def _source_of(value: Any) -> str:
    try:
        return textwrap.dedent(inspect.getsource(value))
    except (OSError, TypeError):
        pass
    # Python cannot find the cell of a class, but it can find that of a method.
    for method in filter(inspect.isfunction, vars(value).values() if inspect.isclass(value) else ()):
        cell = "".join(linecache.getlines(method.__code__.co_filename))
        for node in ast.walk(ast.parse(cell)):
            if isinstance(node, ast.ClassDef) and node.name == value.__name__:
                return ast.unparse(node)
    raise ValueError(f"Python has not kept the source of {value.__name__}. Put it in a .py file")


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (each.get_name() for each in table.get_symbols() if each.is_global() and each.is_referenced())
    for child in table.get_children():
        yield from _global_names(child)


def _submodule_imports(source: str, namespace: Mapping[str, Any]) -> list[str]:
    """Import each `package.part` that the source uses, since importing `package` may not load the part."""
    paths = (
        ast.unparse(node).partition(".") for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)
    )
    names = {
        f"{namespace[first].__name__}.{rest}" for first, _, rest in paths if inspect.ismodule(namespace.get(first))
    }
    return [f"import {name} as _part" for name in sorted(names & sys.modules.keys())]


def _is_data(value: Any) -> bool:
    try:
        _literal("", value)
    except ValueError:
        return False
    return True


def _literal(name: str, value: Any) -> str:
    """Return source text that gives exactly this value."""
    if type(value) is np.matrix:
        return f"{_literal(name, np.asarray(value))}.view(_numpy.matrix)"
    if value is np.ma.masked:
        return "_numpy.ma.masked"
    if type(value) is np.ma.MaskedArray:
        data, mask, filler = (_literal(name, part) for part in (value.data, value.mask, value.fill_value))
        return f"_numpy.ma.MaskedArray({data}, {mask}, fill_value={filler}, hard_mask={value.hardmask})"
    if (
        (type(value) is np.ndarray or isinstance(value, np.generic))
        and value.dtype.kind in "biufc"
        and value.size <= _MOST_NUMBERS
    ):
        array = f"_numpy.frombuffer(bytearray.fromhex('{value.tobytes().hex()}'), '{value.dtype.str}')"
        return f"{array}.reshape({value.shape})" if isinstance(value, np.ndarray) else f"{array}[0]"
    if type(value) in (float, complex):
        return f"{type(value).__name__}('{value!r}')"  # this form holds inf and nan too
    if value is None or type(value) in (bool, int, str, bytes, range, slice):
        return repr(value)
    if isinstance(value, PurePath):
        return f"__import__('pathlib').Path({str(value)!r})"
    if type(value) is dict:
        return "{" + ", ".join(f"{_literal(name, key)}: {_literal(name, item)}" for key, item in value.items()) + "}"
    if type(value) in (set, frozenset):
        return f"{type(value).__name__}([{', '.join(sorted(_literal(name, item) for item in value))}])"
    if type(value) in (list, tuple):
        return f"{type(value).__name__}([{', '.join(_literal(name, item) for item in value)}])"
    if isinstance(value, np.random.Generator | np.random.RandomState):
        raise ValueError(
            f"the function uses the generator {name}, so no trial could be repeated. Name `rng` as an argument"
        )
    raise ValueError(
        f"the function uses {name}, which holds a {type(value).__name__} that cannot be sent to the workers. {_REMEDY}"
    )
