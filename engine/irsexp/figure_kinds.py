"""The kinds of figure. The grid reader and the command line read this too, so it imports nothing that is slow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    name: str
    arguments: frozenset[str]  # the keys of `[plot]` and the flags that act on it, beside those that act on every kind
    drawn_by: str = ""  # `module:function`. A task's `Presenter` may have its own, and must if there is none here.


_LABELS = frozenset({"x_label", "y_label"})
_CURVES = _LABELS | {
    *("other", "curves", "panels", "x_min", "x_max", "x_scale", "y_min", "y_max", "y_scale"),
    *("curve_labels", "curve_colors", "curve_markers", "legend", "legend_columns"),
}
_METRIC = frozenset({"metric", "db"})
_ESTIMATE = _METRIC | {"below", "median", "outage"}
_SWEEP = _CURVES | _ESTIMATE | {"x", "bands", "solved_strip"}

KINDS = {
    kind.name: kind
    for kind in (
        Kind("mean", _SWEEP, "irsexp.figures.sweeps:draw_mean"),
        Kind("rate", _SWEEP, "irsexp.figures.sweeps:draw_mean"),
        Kind("cdf", _CURVES | _METRIC | {"outage"}, "irsexp.figures.distribution:draw_cdf"),
        Kind("convergence", _CURVES | _METRIC | {"bands"}, "irsexp.figures.convergence:draw_convergence"),
        Kind("heatmap", _LABELS | _ESTIMATE | {"other", "x", "y", "panels"}, "irsexp.figures.heatmap:draw_heatmap"),
        Kind("difference", _SWEEP | {"baseline"}, "irsexp.drawing:draw_difference"),
        Kind("gain", _SWEEP | {"baseline"}, "irsexp.drawing:draw_gain"),
        Kind("beampattern", _CURVES - {"x_scale", "y_scale"} | {"trial", "array"}),
        Kind("layout", frozenset({"trial"})),
    )
}


def kinds_taking(argument: str) -> list[str]:
    """Name the kinds that an argument acts on. One that no kind lists, such as `title`, acts on all."""
    return [name for name, kind in KINDS.items() if argument in kind.arguments] or list(KINDS)
