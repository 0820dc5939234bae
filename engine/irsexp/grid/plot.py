"""The keys under `[plot]`. They shape figures, and no trial depends on them."""

from typing import TYPE_CHECKING, Literal

from irsexp.figure_kinds import KINDS
from irsexp_base.settings import Settings, setting

PLOT = "plot"
PLOT_PREFIX = f"{PLOT}."

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[*KINDS]
Scale = Literal["linear", "log"]
LegendPlace = Literal[
    "below", "none", "best", "upper left", "upper right", "lower left", "lower right", "upper center", "lower center"
]
_Names = tuple[str, ...]


class Plot(Settings):
    """What `irsexp plot` draws unless its flags say otherwise, and how that figure looks."""

    kind: Kind | None = setting(None, "Kind", "", "The figure that the labels and limits are for. Default: `mean`.")
    metric: _Names | None = setting(
        None, "Metric", "", "The column to draw, or a list with one for each panel. Default: the run's objective."
    )
    below: float | None = setting(None, "Threshold", "", "Draws the share of trials with the metric below this.")
    db: bool | None = setting(None, "In dB", "", "Draws the mean in dB, or in dBm for a power in W.")
    median: bool | None = setting(None, "Median", "", "Draws the median, in place of the mean.")
    outage: bool | None = setting(None, "With outage", "", "Counts unsolved trials too, as a rate of 0.")
    x: str | None = setting(None, "x axis", "", "The swept key on the x axis, or a result for a trade-off.")
    y: str | None = setting(None, "y axis", "", "The swept key on the y axis of a `heatmap`.")
    curves: _Names | None = setting(None, "Curves", "", "The swept keys whose values become curves.")
    panels: _Names | None = setting(None, "Panels", "", "The swept keys whose values become panels.")
    where: _Names | None = setting(None, "Points", "", "Draws only the points with each KEY=VALUE.")
    baseline: _Names | None = setting(None, "Baseline", "", "KEY=VALUE of the baseline of a `difference` or `gain`.")
    array: Literal["bs", "surface"] | None = setting(
        None, "Array", "", "Whose `beampattern` is drawn. Default: both the base station's and the surface's."
    )

    title: str | None = setting(None, "Title", "", "Text above the figure. In any label, `$…$` is mathematics.")
    x_label: str | None = setting(None, "x label", "", "Text along the x axis.")
    y_label: str | None = setting(None, "y label", "", "Text along the y axis.")
    x_min: float | None = setting(None, "x from", "", "Where the x axis starts.")
    x_max: float | None = setting(None, "x to", "", "Where the x axis ends.")
    y_min: float | None = setting(None, "y from", "", "Where the y axis starts.")
    y_max: float | None = setting(None, "y to", "", "Where the y axis ends.")
    x_scale: Scale | None = setting(None, "x scale", "", "The x axis's scale. By default it suits the values.")
    y_scale: Scale | None = setting(
        None, "y scale", "", "The y axis's scale. By default, it is `log` for shares of very different sizes."
    )
    curve_labels: _Names | None = setting(None, "Curve labels", "", "A name for each curve, in the legend's order.")
    curve_colors: _Names | None = setting(
        None, "Curve colours", "", "A colour for each curve, in the legend's order, such as `red` or `#0072B2`."
    )
    curve_markers: _Names | None = setting(
        None, "Curve markers", "", "A marker for each curve, in the legend's order, such as `o`, `s`, `^` or `none`."
    )
    bands: bool = setting(True, "Bands", "", "Whether the confidence intervals are drawn.")
    solved_strip: bool | None = setting(
        None, "Solved share", "", "Whether the share of solved trials is drawn below. Default: if some are unsolved."
    )
    remarks: bool = setting(
        True,
        "Remarks",
        "",
        "Whether doubts about the numbers are written above the figure. If not, put them in your caption.",
    )

    legend: LegendPlace = setting("below", "Legend", "", "Where the legend stands: below the axes, or inside them.")
    legend_columns: int | None = setting(
        None, "Legend columns", "", "The number of columns in the legend. Default: as many as fit.", ge=1, le=20
    )
    size: Literal["column", "page"] | None = setting(
        None,
        "Size",
        "",
        "The width of an IEEE column, 3.5 in, or page, 7.16 in. If left out, one panel takes a column.",
    )
    width_in: float | None = setting(
        None, "Width", "in", "The width of the whole figure, in place of `size`.", ge=1, le=40
    )
    height_in: float | None = setting(
        None, "Height", "in", "The height of the whole figure, with its legend.", ge=1, le=40
    )
    font_size: float | None = setting(
        None, "Font size", "pt", "The size of the labels in points. Default: 9.", ge=4, le=40
    )
    style: str | None = setting(None, "Style", "", "A Matplotlib style's name, or a `.mplstyle` file beside the grid.")

    def contradiction(self) -> tuple[str, str] | None:
        """Return a key that does not agree with another, and what to do about it."""
        for axis in "xy":
            least, most = getattr(self, f"{axis}_min"), getattr(self, f"{axis}_max")
            if least is not None and most is not None and least >= most:
                return f"{axis}_max", f"it is not above {axis}_min. Give a larger value."
            for name, limit in ((f"{axis}_min", least), (f"{axis}_max", most)):
                if getattr(self, f"{axis}_scale") == "log" and limit is not None and limit <= 0:
                    return name, "a logarithmic axis cannot show this value. Give a value above 0."
        if self.size and self.width_in:
            return "width_in", "size gives the width too. Keep only one of the two."
        return None
