"""Which swept key becomes the x axis, which the curves and which the panels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from irsexp.analysis.keys import distinct_values, names_a_method, point_name, values_of
from irsexp.analysis.selection import known_key
from irsexp.errors import InputError
from irsexp.figures.style import Look
from irsexp.figures.view import RUN, View
from irsexp.grid.plot import Plot
from irsexp_tasks.columns import Key
from irsexp_tasks.point import Point

MAX_PANELS = 18
_MAX_CURVES, _MAX_CURVES_OF_ONE_KEY = 6, 8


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


def arrange(view: View, with_x: bool = True) -> Arrangement:
    """Place every key that tells the points apart, so that no two points share a spot. The user's choices stand."""
    points, roles, keys = view.points, view.plot, view.keys
    _check(roles, keys)
    curves, panels = list(roles.curves or ()), list(roles.panels or ())
    free = [name for name in view.swept if name not in (*curves, *panels) and _count(points, [name]) > 1]
    x = (roles.x or _best_x(points, [keys[name] for name in free], list(keys))) if with_x else None
    others = [name for name in free if name != x]
    following = [name for name in others if x and name != RUN.name and _count(points, [x, name]) == _count(points, [x])]
    methods = [name for name, key in keys.items() if names_a_method(key)]
    for name in sorted(
        (name for name in others if name not in following), key=lambda name: [*methods, name].index(name)
    ):
        _role_of(name, points, curves, panels, roles).append(name)

    groups = _grouped(points, panels)
    notes = [f"{', '.join(following)} changes along with {x}."] if following else []
    if len(groups) > MAX_PANELS:
        notes.append(f"Only {MAX_PANELS} of {len(groups)} panels are drawn. Choose others with --where KEY=VALUE.")
    looks, panel_keys, curve_keys = (
        _looks(points, curves),
        [keys[name] for name in panels],
        [keys[name] for name in curves],
    )
    return Arrangement(x, [_panel(group, panel_keys, curve_keys, looks) for group in groups[:MAX_PANELS]], notes)


def _check(roles: Plot, keys: Mapping[str, Key]) -> None:
    options = {"--x": [roles.x] if roles.x else [], "--curves": roles.curves or (), "--panels": roles.panels or ()}
    names = [known_key(name, keys, option) for option, given in options.items() for name in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice among --x, --curves and --panels. Give each key only once.")


def _best_x(points: Sequence[Point], keys: Sequence[Key], declared: Sequence[str]) -> str | None:
    """Among keys that name methods, the one declared first is the broadest, and makes the better curves."""

    def merit(key: Key) -> tuple[bool, bool, int, int]:
        is_method = names_a_method(key)
        return key.is_numeric, not is_method, _count(points, [key.name]), declared.index(key.name) if is_method else 0

    return max(keys, key=merit).name if keys else None


def _role_of(key: str, points: Sequence[Point], curves: list[str], panels: list[str], roles: Plot) -> list[str]:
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
    points: Sequence[Point], panel_keys: Sequence[Key], curve_keys: Sequence[Key], looks: dict[tuple[Any, ...], Look]
) -> Panel:
    names = [key.name for key in curve_keys]
    curves = [
        Curve(point_name(group[0], curve_keys), looks[values_of(group[0], names)], group)
        for group in _grouped(points, names)
    ]
    return Panel(point_name(points[0], panel_keys), sorted(curves, key=lambda curve: curve.look))
