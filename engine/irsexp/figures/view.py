"""What a figure is of: some points of one run or of two, and which key becomes the x axis, the curves or the panels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

from irsexp.analysis.caveats import change_warnings
from irsexp.analysis.keys import distinct_values, names_a_method, point_name, values_of
from irsexp.analysis.selection import known_key, matching, resolve
from irsexp.errors import InputError
from irsexp.figures.style import Look
from irsexp.grid.plot import Plot
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import SCHEME, Key
from irsexp_tasks.point import Point

RUN = Key(name="run", type="text", label="Run", table=SCHEME.table)  # tells the points of two runs apart

_Found = TypeVar("_Found")
MAX_PANELS = 18
_MAX_CURVES, _MAX_CURVES_OF_ONE_KEY = 6, 8


@dataclass(frozen=True)
class View:
    origins: Mapping[Point, tuple[StoredRun, Point]]  # each point as it is drawn, and as it is stored
    keys: Mapping[str, Key]
    swept: Sequence[str]
    plot: Plot = field(default_factory=Plot)

    @classmethod
    def of(cls, runs: Sequence[StoredRun], plot: Plot) -> Self:
        keys = {name: key for run in runs for name, key in run.keys.items()}
        swept = list(dict.fromkeys(name for run in runs for name in run.swept))
        origins = {point: (runs[0], point) for point in runs[0].points}
        if len(runs) > 1:
            keys, swept = {RUN.name: RUN, **keys}, [RUN.name, *swept]
            origins = {
                Point(f"{name} {point.point_id}", {**point.parameters, RUN.name: name}): (run, point)
                for run, name in zip(runs, run_names(runs), strict=True)
                for point in run.points
            }
        kept = matching(list(origins), resolve(plot.where, list(origins), "--where", keys))
        return cls({point: origins[point] for point in kept}, keys, swept, plot)

    @property
    def points(self) -> list[Point]:
        return list(self.origins)

    @property
    def by_run(self) -> dict[StoredRun, list[Point]]:
        stored: dict[StoredRun, list[Point]] = {}
        for run, point in self.origins.values():
            stored.setdefault(run, []).append(point)
        return stored

    def narrowed(self, points: Sequence[Point]) -> Self:
        return replace(self, origins={point: self.origins[point] for point in points})

    def gathered(self, read: Callable[[StoredRun, list[Point]], Mapping[str, _Found]]) -> dict[Point, _Found]:
        """Ask each run about its points. `read` answers by point id, and may leave a point out."""
        found = {run: read(run, points) for run, points in self.by_run.items()}
        return {
            drawn: found[run][stored.point_id]
            for drawn, (run, stored) in self.origins.items()
            if stored.point_id in found[run]
        }

    def change_warnings(self) -> list[str]:
        return [warning for run, points in self.by_run.items() for warning in change_warnings(run, points)]


def run_names(runs: Sequence[StoredRun]) -> list[str]:
    """Name each run by its folder, with as much of the path as tells them apart."""
    for names in ([run.folder.resolve().name for run in runs], [str(run.folder) for run in runs]):
        if len(set(names)) == len(runs):
            return names
    raise InputError(f"{runs[0].folder} is given twice. Name two different runs, or one.")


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
    looks = _looks(points, curves)
    panel_keys, curve_keys = [keys[name] for name in panels], [keys[name] for name in curves]
    return Arrangement(x, [_panel(group, panel_keys, curve_keys, looks) for group in groups[:MAX_PANELS]], notes)


def _check(roles: Plot, keys: Mapping[str, Key]) -> None:
    options = {"--x": [roles.x] if roles.x else [], "--curves": roles.curves or (), "--panels": roles.panels or ()}
    names = [known_key(name, keys, option) for option, given in options.items() for name in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice among --x, --curves and --panels. Give each key only once.")


def _best_x(points: Sequence[Point], keys: Sequence[Key], declared: Sequence[str]) -> str | None:
    """Choose the key of the x axis. Of keys that name methods, the first is the broadest, and is left for curves."""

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
    """Give each curve its look. The first key sets the family and the others the variant; a single key sets both."""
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
