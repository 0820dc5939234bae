"""Groups of receivers, and the rows of the channel that each of them has."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar

BUILT_IN_GROUPS = ("info", "energy", "d2d")
GROUP_NAME = "[a-z][a-z0-9_]{0,31}"

_Value = TypeVar("_Value")


class ReceiverGroup(NamedTuple):
    """Receivers of one kind. They have `count` × `antennas` rows, and one receiver's antennas are neighbouring rows."""

    name: str
    count: int  # type: ignore[assignment]  # it hides `tuple.count`, and is the name of the key
    antennas: int = 1


class ByGroup(dict[str, _Value]):
    """A dictionary by the name of a group, which says how to add a group that is missing."""

    def __missing__(self, name: str) -> NoReturn:
        raise MissingGroup(f"the network has no receivers `{name}`, only {', '.join(self)}: add [receivers.{name}]")


class MissingGroup(KeyError):
    __str__ = Exception.__str__  # that of `KeyError` adds quotation marks


def all_groups(network: Any, further: Iterable[ReceiverGroup]) -> ByGroup[ReceiverGroup]:
    """Return the groups of a `Problem` or a `Scenario`, in the order of their rows."""
    built_in = (
        ReceiverGroup("info", network.info_users, network.user_antennas),
        ReceiverGroup("energy", network.energy_users),
        ReceiverGroup("d2d", network.d2d_pairs),
    )
    return ByGroup({group.name: group for group in (*built_in, *further)})


def rows_of(groups: Iterable[ReceiverGroup]) -> ByGroup[slice]:
    """Return the rows of each group, when the groups follow each other."""
    rows, start = ByGroup[slice](), 0
    for name, count, antennas in groups:
        rows[name] = slice(start, start := start + count * antennas)
    return rows


def no_such_group(link_name: str, groups: Iterable[str]) -> str:
    """Say that a link leads to a group which the network lacks."""
    source, _, name = link_name.partition("_to_")
    known = {f"{source}_to_{group}": group for group in (*groups, *(["irs"] if source in ("bs", "d2d") else []))}
    close = difflib.get_close_matches(name, known.values(), n=1)
    hint = f"Did you mean {source}_to_{close[0]}?" if close else f"The links from there are {', '.join(known)}."
    return f"there is no group of receivers `{name}`. {hint} For a further group, add [receivers.{name}] with its count"


def name_fault(name: object) -> str | None:
    """Say why a further group cannot have this name. The name becomes a part of its links' names."""
    if not isinstance(name, str) or not re.fullmatch(GROUP_NAME, name) or "to" in name.split("_"):
        return f"{name!r} cannot name a group: use up to 32 small letters, digits and _, without the word `to`"
    if name in (*BUILT_IN_GROUPS, "bs", "irs"):
        return f"`{name}` is a built-in part of the network: give the group another name"
    return None


def further_groups(given: Iterable[Sequence[Any]]) -> tuple[ReceiverGroup, ...]:
    """Check the argument `receivers` of a `Problem`."""
    groups: dict[str, ReceiverGroup] = {}
    for each in given:
        if isinstance(each, str) or len(each) not in (2, 3):
            raise ValueError('receivers must be a list of (name, count, antennas), such as [("eve", 1, 2)]')
        name, count, antennas = ReceiverGroup(*each)
        if fault := name_fault(name) or (name in groups and f"receivers names `{name}` twice"):
            raise ValueError(fault)
        if count < 0 or antennas < 1 or count % 1 or antennas % 1:
            raise ValueError(f"the group `{name}` needs a whole count from 0, and a whole number of antennas from 1")
        groups[name] = ReceiverGroup(str(name), int(count), int(antennas))
    return tuple(groups.values())
