"""What to draw: the grid's `[plot]`, with what the user said this time laid over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from matplotlib.axes import Axes

from irsexp.analysis.quantity import Choice, Quantity, choose
from irsexp.analysis.selection import settings_text
from irsexp.errors import InputError
from irsexp.figure_kinds import kinds_taking
from irsexp.figures.view import View
from irsexp.grid.loading import is_same_study, read_plot
from irsexp.grid.overrides import plain
from irsexp.grid.plot import PLOT_PREFIX, Plot
from irsexp.grid.toml_text import find_grid, read_text
from irsexp.store.reading import StoredRun

_QUANTITY = ("metric", "below", "db", "median")
_ROLES = ("x", "y", "curves", "panels")
_LOOKS = {"curve_colors", "curve_markers"}
_OF_X = ("x_label", "x_min", "x_max", "x_scale")
_OF_Y = ("y_label", "y_min", "y_max", "y_scale", "title")


@dataclass(frozen=True)
class PlotRequest:
    given: Plot = field(default_factory=Plot)  # by flags or keywords
    grid: Plot = field(default_factory=Plot)
    grid_folder: Path = Path()  # where a style file is looked for
    grid_note: str = ""  # which `[plot]` this is
    other: StoredRun | None = None
    trial: str | None = None  # for the layout or a beam pattern: a trial id, or a trial number of the first point
    ax: Axes | None = None  # a user's own, to draw into
    part: str | None = None  # of several metrics, the one that is being drawn

    @classmethod
    def of(
        cls,
        run: StoredRun,
        given: Mapping[str, Any] | None = None,
        other: StoredRun | None = None,
        trial: str | None = None,
        grid: Path | None = None,
    ) -> Self:
        """`given` has keys of `[plot]`; None leaves one alone. `grid` is a file whose `[plot]` replaces the run's."""
        flags = plain({PLOT_PREFIX + name: value for name, value in (given or {}).items()}, {})
        for name, value in flags.items():
            if isinstance(value, dict) and name.removeprefix(PLOT_PREFIX) in ("where", "baseline"):
                flags[name] = [settings_text({key: item}) for key, item in value.items()]
        return cls(read_plot("", Path("plot"), flags), *_grid_plot(run, grid), other, trial)

    @property
    def flags(self) -> dict[str, Any]:
        return self.given.model_dump(exclude_unset=True)

    @property
    def merged(self) -> Plot:
        """The grid's `[plot]` under the flags. A flag replaces its own key, and those that would contradict it."""
        flags, dropped = self.flags, set[str]()
        if "metric" in flags and flags["metric"] != self.grid.metric:
            dropped |= {*_QUANTITY, "outage"}
        if "below" in flags or flags.get("db"):
            dropped |= {"below", "db"}
        if "below" in flags or flags.get("median"):
            dropped |= {"below", "median"}
        if "size" in flags or "width_in" in flags:
            dropped |= {"size", "width_in"}
        kept = self.grid.model_dump(exclude_unset=True, exclude=dropped)
        placed = {flags.get("x"), flags.get("y"), *flags.get("curves", ()), *flags.get("panels", ())}
        for role in (role for role in _ROLES if role in kept):
            kept[role] = None if placed & {*([kept[role]] if role in ("x", "y") else kept[role])} else kept[role]
        return Plot(**kept | flags)

    @property
    def choice(self) -> Choice:
        plot = self.merged
        return Choice(self.part or next(iter(plot.metric or ()), None), plot.below, bool(plot.db), bool(plot.median))

    def table_choice(self, run: StoredRun) -> Choice:
        """Return what a table beside the figure shows. A list has no mean, so the objective stands for it."""
        needs_a_number = self.given.below is not None or self.given.median
        return Choice() if self.list_quantity(View.of([run], Plot())) and not needs_a_number else self.choice

    def quantity(self, view: View) -> Quantity:
        """The view's `[plot]` has no threshold and no median if its kind of figure takes none."""
        return choose(replace(self.choice, below=view.plot.below, median=bool(view.plot.median)), *view.by_run)

    def list_quantity(self, view: View) -> Quantity | None:
        """Return the chosen metric if it is a list of numbers in every run."""
        choice = self.choice
        metrics = [run.metrics.get(choice.metric or "") for run in view.by_run]
        if not (metrics[0] and all(metric and metric.kind == "list" for metric in metrics)):
            return None
        return Quantity(metrics[0], db=choice.db)

    def plot_for(self, kind: str) -> tuple[Plot, list[str]]:
        """The grid's labels and limits describe one figure. Return those that suit this one, and say which do not."""
        idle = [name for name in Plot.model_fields if kind not in kinds_taking(name)]
        in_grid = self.grid.model_fields_set - self.flags.keys()
        unfit = [name for name in dict.fromkeys(self._unfit(kind)) if name in in_grid]
        plot = self.merged.model_copy(update={name: Plot.model_fields[name].default for name in [*unfit, *idle]})
        if fault := plot.contradiction():
            raise InputError(f"{PLOT_PREFIX}{fault[0]}: {fault[1]}")
        unfit += [name for name in idle if name in in_grid - {"baseline", *unfit} and kind == self.grid.kind]
        said = unfit and (not self._is_another_kind(kind) or kind == self.given.kind)
        unused = f"these keys of [plot] describe another figure, and are not used: {', '.join(unfit)}."
        return plot, [unused] if said else []

    def borrowed(self, kind: str) -> set[str]:
        """Name the grid's lists of colours and markers if this figure may have other curves than they were made for."""
        return _LOOKS - self.flags.keys() if "curve_labels" in self._unfit(kind) else set()

    def _is_another_kind(self, kind: str) -> bool:
        return kind.replace("rate", "mean") != (self.grid.kind or "mean").replace("rate", "mean")

    def _unfit(self, kind: str) -> list[str]:
        merged, grid, unfit = self.merged, self.grid, list[str]()
        if self._is_another_kind(kind):
            unfit = [*_OF_X, *_OF_Y, "curve_labels", "legend", "legend_columns", "height_in"]
        if any(getattr(merged, name) != getattr(grid, name) for name in (*_QUANTITY, "outage")):
            unfit += ["title"] if kind == "heatmap" else [*_OF_Y, *(_OF_X if kind == "cdf" else ())]
        unfit += [*(_OF_X if merged.x != grid.x else ()), *(_OF_Y if merged.y != grid.y else ())]
        if self.other or any(getattr(merged, name) != getattr(grid, name) for name in (*_ROLES, "where")):
            unfit += ["curve_labels"]
        return unfit


def _grid_plot(run: StoredRun, file: Path | None) -> tuple[Plot, Path, str]:
    """Return `[plot]`, its folder and a note. It is read from the grid file while that is still this run's grid."""
    if file:
        file = find_grid(file)
        return read_plot(read_text(file), file, {}), file.parent, f"[plot] is taken from {file}."
    launch, path = run.manifest.launches[-1], run.grid_file
    stored, folder = read_plot(launch.grid_text, run.folder, launch.overrides), path.parent if path else Path()
    as_launched = "[plot] is as it was at the last launch"
    if path is None or not path.is_file():
        return stored, folder, f"{as_launched}." if stored != Plot() else ""
    text = read_text(path)
    if is_same_study(text, launch.grid_text, path):
        now = read_plot(text, path, launch.overrides)
        return now, folder, f"[plot] is taken from {path}." if (now, stored) != (Plot(), Plot()) else ""
    reason = f"{path} has changed in more than [plot] since. Launch it again, or name it with --grid."
    return stored, folder, f"{as_launched}, because {reason}" if "plot" in (text + launch.grid_text).lower() else ""
