"""Which swept key becomes the x axis, which the curves and which the panels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from irsexp.analysis.keys import distinct_values, is_numeric, point_name, values_of
from irsexp.analysis.selection import known_key
from irsexp.errors import InputError
from irsexp.figures.style import Look
from irsexp_tasks.point import Point

MAX_PANELS = 18
_MAX_CURVES, _MAX_CURVES_OF_ONE_KEY = 6, 8
_SCHEME_KEYS = ("protocol", "phases", "solver")


@dataclass(frozen=True)
class Roles:
    """The user's choices. The keys that they leave out are placed automatically."""

    x: str | None = None
    curves: Sequence[str] = ()
    panels: Sequence[str] = ()


class Curve(NamedTuple):
    name: str
    look: Look
    points: list[Point]


class Panel(NamedTuple):
    name: str
    curves: list[Curve]


@dataclass(frozen=True)
class Arrangement:
    x: str | None
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)


def arrange(points: Sequence[Point], swept: Sequence[str], roles: Roles, with_x: bool = True) -> Arrangement:
    """Place every key that tells the points apart, so that no two points share a spot."""
    _check(roles)
    taken = [*roles.curves, *roles.panels]
    free = [key for key in swept if key not in taken and _count(points, [key]) > 1]
    x = (roles.x or _best_x(points, free)) if with_x else None
    following = [key for key in free if x and key != x and _count(points, [x, key]) == _count(points, [x])]
    curves, panels = list(roles.curves), list(roles.panels)
    for key in sorted((key for key in free if key != x and key not in following), key=_scheme_first):
        _role_of(key, points, curves, panels, roles).append(key)

    groups = _grouped(points, panels)
    notes = [f"{', '.join(following)} changes along with {x}."] if following else []
    if len(groups) > MAX_PANELS:
        notes.append(f"Only {MAX_PANELS} of {len(groups)} panels are drawn. Choose others with --where KEY=VALUE.")
    looks = _looks(points, curves)
    return Arrangement(x, [_panel(group, panels, curves, looks) for group in groups[:MAX_PANELS]], notes)


def _check(roles: Roles) -> None:
    options = {"--x": [roles.x] if roles.x else [], "--curves": roles.curves, "--panels": roles.panels}
    keys = [known_key(key, option) for option, given in options.items() for key in given]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{repeated[0]} is given twice among --x, --curves and --panels. Give each key one role.")


def _best_x(points: Sequence[Point], keys: Sequence[str]) -> str | None:
    def merit(key: str) -> tuple[bool, bool, int, bool]:
        return is_numeric(key), key not in _SCHEME_KEYS, _count(points, [key]), key != "protocol"

    return max(keys, key=merit, default=None)


def _scheme_first(key: str) -> int:
    return (*_SCHEME_KEYS, key).index(key)


def _role_of(key: str, points: Sequence[Point], curves: list[str], panels: list[str], roles: Roles) -> list[str]:
    for role in (curves, panels):
        if role and _count(points, [*role, key]) == _count(points, role):  # zipped with a key that has this role
            return role
    if bool(roles.curves) != bool(roles.panels):
        return panels if roles.curves else curves
    return curves if _count(points, [*curves, key]) <= (_MAX_CURVES if curves else _MAX_CURVES_OF_ONE_KEY) else panels


def _count(points: Sequence[Point], keys: Sequence[str]) -> int:
    return len({values_of(point, keys) for point in points})


def _grouped(points: Sequence[Point], keys: Sequence[str]) -> list[list[Point]]:
    groups: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(values_of(point, keys), []).append(point)
    return list(groups.values())


def _looks(points: Sequence[Point], keys: Sequence[str]) -> dict[tuple[Any, ...], Look]:
    """The first key gives the family and the others the variant. A key by itself gives both."""
    combinations = list(dict.fromkeys(values_of(point, keys) for point in points))
    if len(keys) < 2:
        return {values: Look(index, index) for index, values in enumerate(combinations)}
    families, variants = distinct_values(points, keys[0]), list(dict.fromkeys(values[1:] for values in combinations))
    return {values: Look(families.index(values[0]), variants.index(values[1:])) for values in combinations}


def _panel(
    points: Sequence[Point], panel_keys: Sequence[str], curve_keys: Sequence[str], looks: dict[tuple[Any, ...], Look]
) -> Panel:
    curves = [
        Curve(point_name(group[0], curve_keys), looks[values_of(group[0], curve_keys)], group)
        for group in _grouped(points, curve_keys)
    ]
    return Panel(point_name(points[0], panel_keys), sorted(curves, key=lambda curve: curve.look))
