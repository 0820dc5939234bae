"""What a figure is of: some points of one run or of two, and which key becomes the x axis, the curves or the panels."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

from irsexp.analysis.caveats import change_warnings
from irsexp.analysis.keys import names_a_method, point_name, values_of
from irsexp.analysis.selection import known_key, matching, resolve
from irsexp.errors import InputError
from irsexp.figures.style import Look, lettered
from irsexp.grid.plot import Plot
from irsexp.store.reading import StoredRun
from irsexp_tasks.columns import SCHEME, Key
from irsexp_tasks.point import Point

RUN = Key(name="run", type="text", label="Run", table=SCHEME.table)  # tells the points of two runs apart

_Found = TypeVar("_Found")
MAX_PANELS = 18
_MAX_CURVES, _MAX_CURVES_OF_ONE_KEY = 6, 8
_EXAMPLES = {
    "curve_colors": 'Give a colour such as "red" or "#0072B2".',
    "curve_markers": 'Give a marker such as "o", "s", "^", "D", "x" or "none".',
}


class Part(NamedTuple):
    """One of a figure's parts (a), (b), …, each of which has a y axis of its own."""

    figure: Figure
    number: int  # from 0
    among: int


@dataclass(frozen=True)
class View:
    origins: Mapping[Point, tuple[StoredRun, Point]]  # each point as it is drawn, and as it is stored
    keys: Mapping[str, Key]
    swept: Sequence[str]
    plot: Plot = field(default_factory=Plot)
    all_points: Sequence[Point] = ()  # with those that are not drawn; a curve's look follows from its place among them
    into: Axes | Part | None = None  # where to draw, if not in a figure of its own
    borrowed: Collection[str] = ()  # the keys of `plot` that were written for another figure of this run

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
        return cls({point: origins[point] for point in kept}, keys, swept, plot, list(origins))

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

    def with_plot(self, **changes: Any) -> Self:
        return replace(self, plot=self.plot.model_copy(update=changes))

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

    def line(self) -> dict[str, Any]:
        hidden = self.name.startswith("_")  # Matplotlib leaves such a label out of a legend
        return self.look.line() | ({"label": " " * hidden + lettered(self.name)} if self.name else {})


class Panel(NamedTuple):
    settings: tuple[str, ...]  # in words, one for each key that tells the panels apart
    curves: list[Curve]

    @property
    def name(self) -> str:
        return ", ".join(self.settings)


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
    free = _free_keys(view, [*curves, *panels])
    x = (roles.x or best_axis(view, [*curves, *panels])) if with_x else None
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
    # Methods that stand side by side on the x axis keep the colours that they have as curves.
    look_keys = [x] if x in methods and not curves and roles.curve_labels is None else curves
    looks = _looks(view, look_keys)
    panel_keys, curve_keys = [keys[name] for name in panels], [keys[name] for name in curves]
    made = [_panel(group, panel_keys, curve_keys, look_keys, looks) for group in groups[:MAX_PANELS]]
    return Arrangement(x, _as_the_user_wants(made, view, sorted(set(looks.values()))), notes)


def _free_keys(view: View, taken: Collection[str | None]) -> list[str]:
    return [name for name in view.swept if name not in taken and _count(view.points, [name]) > 1]


def _check(roles: Plot, keys: Mapping[str, Key]) -> None:
    options = {"--x": [roles.x] if roles.x else [], "--curves": roles.curves or (), "--panels": roles.panels or ()}
    names = [known_key(name, keys, option) for option, given in options.items() for name in given]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice among --x, --curves and --panels. Give each key only once.")


def best_axis(view: View, taken: Collection[str | None]) -> str | None:
    """Choose a key for an axis. Of keys that name methods, the first is the broadest, and is left for curves."""

    def merit(name: str) -> tuple[bool, bool, int, int]:
        key = view.keys[name]
        is_method, count = names_a_method(key), _count(view.points, [name])
        return key.is_numeric, not is_method, count, list(view.keys).index(name) if is_method else 0

    return max(_free_keys(view, taken), key=merit, default=None)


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


def _looks(view: View, names: Sequence[str]) -> dict[Point, Look]:
    """Give each point of the run its curve's look, so that a curve has the same one whichever others are drawn.

    The first key sets the family and the others the variant; a single key sets both.
    """
    points = view.all_points or view.points
    methods = [name for name in view.swept if names_a_method(view.keys[name]) and _count(points, [name]) > 1]
    if len(names) < 2 and set(names) <= set(methods):  # `--where` or a baseline may have fixed a part of the method
        names = [name for name in view.keys if name in methods and (name in names or _count(view.points, [name]) == 1)]
    families, variants = (
        {values: index for index, values in enumerate(dict.fromkeys(values_of(point, part) for point in points))}
        for part in (names[:1], names[1:] or names)
    )
    return {
        point: Look(families[values_of(point, names[:1])], variants[values_of(point, names[1:] or names)])
        for point in points
    }


def _panel(
    points: Sequence[Point],
    panel_keys: Sequence[Key],
    curve_keys: Sequence[Key],
    look_keys: Sequence[str],
    looks: Mapping[Point, Look],
) -> Panel:
    curves = [Curve(point_name(group[0], curve_keys), looks[group[0]], group) for group in _grouped(points, look_keys)]
    return Panel(
        tuple(point_name(points[0], [key]) for key in panel_keys), sorted(curves, key=lambda curve: curve.look)
    )


def _as_the_user_wants(panels: list[Panel], view: View, all_looks: Sequence[Look]) -> list[Panel]:
    """Apply `curve_labels`, `curve_colors` and `curve_markers`."""
    names = {curve.look: curve.name for panel in panels for curve in panel.curves}

    def by_look(key: str, is_allowed: Callable[[str], bool]) -> Mapping[Look, str]:
        if (given := getattr(view.plot, key)) is None:
            return {}
        if faulty := [each for each in given if not is_allowed(each)]:
            raise InputError(f"plot.{key}: Matplotlib does not know {faulty[0]!r}. {_EXAMPLES[key]}")
        if key in view.borrowed:  # it has an entry for each of the run's curves, or else for each family
            if len(given) == len(all_looks):
                return dict(zip(all_looks, given, strict=True))
            if len(given) == all_looks[-1].family + 1:
                return {look: given[look.family] for look in all_looks}
        if len(given) == len(names):
            return dict(zip(names, given, strict=True))
        if key in view.borrowed:
            return {}
        listed = "; ".join(name or "one without a name" for name in names.values())
        raise InputError(f"plot.{key} has {len(given)} entries. Give one for each curve: {listed}.")

    labels = by_look("curve_labels", lambda _: True)
    colours, markers = by_look("curve_colors", is_color_like), by_look("curve_markers", _is_marker)

    def changed(name: str, look: Look, points: list[Point]) -> Curve:
        own_look = look._replace(own_colour=colours.get(look, ""), own_marker=markers.get(look, ""))
        return Curve(labels.get(look, name), own_look, points)

    return [Panel(panel.settings, [changed(*curve) for curve in panel.curves]) for panel in panels]


def _is_marker(text: str) -> bool:
    try:
        MarkerStyle(text)
    except ValueError:
        return False
    return True
