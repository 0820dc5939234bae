"""A problem's settings as flat entries, which have the names of their keys in a grid's `[scenario]`."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

from irs_core.model.harvesters import HARVESTERS
from irs_core.model.problem import Problem
from irs_core.model.surfaces import SURFACES

_HARDWARE: dict[str, Mapping[str, Any]] = {"surface": SURFACES, "harvester": HARVESTERS}
_DEFAULTS = {field.name: field.default for field in fields(Problem) if field.kw_only}

OPTIONAL_NAMES = (
    *_DEFAULTS,
    *(field.name for kinds in _HARDWARE.values() for kind in kinds.values() for field in fields(kind)),
)


def entries_of(problem: Problem) -> dict[str, Any]:
    """Return everything but the channels, as numbers, tuples and text that `read_problems` reads back.

    An optional entry that has its default value is left out.
    """
    entries = {name: getattr(problem, name) for name in Problem.scalar_names()}
    for name, default in _DEFAULTS.items():
        if (value := getattr(problem, name)) != default:
            entries |= {name: value.name, **asdict(value)} if name in _HARDWARE else {name: value}
    return {name: value for name, value in entries.items() if value is not None}


def keywords_from(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `Problem`. The entries of a kind of hardware that is not chosen are left out."""
    keywords = {name: entries[name] for name in (*Problem.scalar_names(), *_DEFAULTS) if name in entries}
    for name in _HARDWARE:
        kind = _chosen(name, entries)
        if missing := [field.name for field in fields(kind) if field.default is MISSING and field.name not in entries]:
            raise ValueError(f'{name} = "{kind.name}" needs {" and ".join(missing)}')
        keywords[name] = kind(**{field.name: entries[field.name] for field in fields(kind) if field.name in entries})
    return keywords


def check_all_used(entries: Mapping[str, Any]) -> None:
    """Refuse an entry of a kind of hardware that is not chosen."""
    for name, kinds in _HARDWARE.items():
        for kind in kinds.values():
            idle = [field.name for field in fields(kind) if field.name in entries]
            if idle and kind is not _chosen(name, entries):
                raise ValueError(f'{idle[0]} has no effect without {name} = "{kind.name}": add that, or leave it out')


def _chosen(name: str, entries: Mapping[str, Any]) -> Any:
    kinds, chosen = _HARDWARE[name], entries.get(name, getattr(_DEFAULTS[name], "name"))  # noqa: B009
    if chosen not in kinds:
        raise ValueError(f"{name} must be one of {', '.join(kinds)}, not {chosen!r}")
    return kinds[chosen]
