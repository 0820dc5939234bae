import numpy as np
import pytest
from matplotlib.text import Text

from irs_core.channels.geometry import draw_layout
from irs_core.streams import Streams
from irsexp import InputError
from irsexp import drawing as drawings
from irsexp.figures.request import PlotRequest
from irsexp.figures.style import COLUMN_WIDTH_IN
from irsexp.figures.view import MAX_PANELS, View, arrange
from irsexp.figures.x_axes import XAxis
from irsexp.grid.plot import Plot
from irsexp_tasks.catalog import default_task
from support.synthetic import sweep, synthetic_run

SCHEMES = {"protocol": ["nota", "ota"], "phases": ["optimized", "random"]}
POWERS = {"bs_power_dbm": [30, 10, 20]}
KINDS = ["rate", "convergence", "cdf", "layout", "difference", "gain"]


def rates(point):
    level = point["bs_power_dbm"] + 2 * (point["phases"] == "optimized")
    return [level - 1, level, level + 1, np.nan]


def draw(run, kind, given=None):
    given = dict(given or {})
    trial = given.pop("trial", None)
    return drawings.draw(run, kind, PlotRequest.of(run, given, trial=trial))


def texts(drawing):
    return {text.get_text() for text in drawing.figure.findobj(Text)}


@pytest.mark.parametrize(
    ("settings", "roles", "x", "panels", "curves"),
    [
        (sweep(), {}, None, 1, 1),
        (sweep(**SCHEMES), {}, "phases", 1, 2),
        (sweep(**SCHEMES, **POWERS), {}, "bs_power_dbm", 1, 4),
        (sweep(solver=["joint", "alternating"], **POWERS, **SCHEMES), {}, "bs_power_dbm", 2, 4),
        (sweep(d2d_pairs=[1, 2], **POWERS), {}, "bs_power_dbm", 1, 2),
        (sweep(d2d_pairs=[1, 2], **POWERS), {"x": "d2d_pairs"}, "d2d_pairs", 1, 3),
        (sweep(**SCHEMES, **POWERS), {"panels": ["protocol"]}, "bs_power_dbm", 2, 2),
        (sweep(**SCHEMES, **POWERS), {"curves": ["protocol"]}, "bs_power_dbm", 2, 2),
        (sweep(area_center_m=[(0, 0), (1, 1)], **SCHEMES), {}, "area_center_m", 1, 4),
        ([{"bs_antennas": 2 * n, "info_users": n} for n in (1, 2, 3)], {}, "bs_antennas", 1, 1),
    ],
)
def test_every_point_gets_a_place_of_its_own(settings, roles, x, panels, curves):
    run = synthetic_run(settings, rates)
    arrangement = arrange(view := View.of([run], Plot(**roles)))
    assert (arrangement.x, len(arrangement.panels), len(arrangement.panels[0].curves)) == (x, panels, curves)
    axis = XAxis.of(x, view)
    places = {
        (p.name, c.name, axis.position(point)) for p in arrangement.panels for c in p.curves for point in c.points
    }
    assert len(places) == len(run.points)
    assert draw(run, "rate", roles).encoded("pdf").startswith(b"%PDF")


def test_panels_that_are_left_out_are_mentioned():
    run = synthetic_run(sweep(bs_antennas=range(1, 21), irs_elements=range(20)), lambda _: [])
    arrangement = arrange(View.of([run], Plot()))
    assert len(arrangement.panels) == MAX_PANELS
    assert "of 20 panels" in arrangement.notes[0]


@pytest.mark.parametrize(
    ("key", "values", "scale", "last"),
    [
        ("bs_power_dbm", [-10, 0, 1, 30], "linear", "30"),
        ("irs_elements", range(0, 100, 2), "linear", "98"),
        ("irs_elements", [256, 16, 32, 64, 128], "log", "256"),
        ("csi_error", [0, 0.001, 0.01, 0.1], "steps", "0.1"),
        ("phase_bits", [0, 1, 2], "steps", "continuous"),
    ],
)
def test_the_scale_suits_the_values(key, values, scale, last):
    axis = XAxis.of(key, View.of([synthetic_run(sweep(**{key: values}), lambda _: [])], Plot()))
    assert (axis.scale, axis.ticks[-1]) == (scale, last)


def test_the_rate_figure_shows_means_bands_shares_and_units():
    drawing = draw(synthetic_run(sweep(**POWERS, **SCHEMES), rates), "rate")
    axes, strip = drawing.figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[10, 12], [20, 22], [30, 32]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(32 + 4.302653 / np.sqrt(3))
    assert strip.lines[0].get_ydata().tolist() == [75] * 3
    assert {"BS power (dBm)", "Max-min rate (bps/Hz)", "N-OTA, optimised phases"} <= texts(drawing)
    assert drawing.figure.get_figwidth() == COLUMN_WIDTH_IN
    assert len({(line.get_marker(), line.get_fillstyle()) for line in axes.lines}) == 4  # told apart without colour


@pytest.mark.parametrize(
    ("kind", "outage", "expected"),
    [("rate", True, 16.5), ("difference", False, 2), ("difference", True, 1.5), ("gain", False, 10)],
)
def test_the_other_quantities(kind, outage, expected):
    run = synthetic_run(sweep(**POWERS, **SCHEMES), rates)
    axes = draw(run, kind, {"where": "protocol=ota", "outage": outage, "baseline": "phases=random"}).figure.axes[0]
    assert axes.lines[0].get_ydata()[1] == pytest.approx(expected)


def test_the_cdf_starts_at_the_unsolved_share():
    x, y = draw(synthetic_run([{}], rates), "cdf").figure.axes[0].lines[0].get_data()
    assert np.interp([0, 21.5, 22.5, 23.5], x, y).tolist() == [0.25, 0.5, 0.75, 1]


def test_the_layout_is_the_trials_own():
    run = synthetic_run(sweep(info_users=[1, 3]), rates)
    axes = draw(run, "layout", {"trial": run.points[1].trial_id(7)}).figure.axes[0]
    (users,) = (line for line in axes.lines if str(line.get_marker()) == "o")
    assert np.array_equal(
        users.get_xydata(),
        draw_layout(default_task().settings("scenario", run.points[1].parameters), Streams(1, 7)).groups["info"][:, :2],
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[], [np.nan] * 2, [3.0]], ids=["no trial", "none solved", "one trial"])
@pytest.mark.parametrize("kind", KINDS)
def test_thin_runs_draw_cleanly(kind, values):
    drawing = draw(synthetic_run(sweep(**POWERS, **SCHEMES), lambda _: values), kind, {"baseline": "phases=random"})
    assert drawing.encoded("svg")
    assert any(text.startswith("No solved trial") for text in texts(drawing)) == (values != [3.0] and kind != "layout")


def test_names_stay_text_and_files_are_reproducible():
    def encoded():
        drawing = draw(
            synthetic_run(sweep(solver=["joint", "_mine:solve"], **POWERS), rates),
            "rate",
            {"title": r"$\nonsense{$ <b> 功"},
        )
        assert "_mine:solve" in texts(drawing)
        return drawing.encoded("pdf")

    assert encoded() == encoded()
    assert b"/Type3" not in encoded()


@pytest.mark.parametrize(
    ("kind", "given", "remedy"),
    [
        ("rate", {"x": "bs_power"}, "Did you mean bs_power_dbm"),
        ("rate", {"x": "phases", "curves": ["phases"]}, "only once"),
        ("rate", {"where": "bs_power_dbm=11"}, "The run has: 30, 10, 20"),
        ("difference", {}, "--baseline"),
        ("difference", {"where": "phases=random", "baseline": "phases=random"}, "leaves no point"),
        ("layout", {"trial": "abc-1"}, "such as"),
        ("layout", {"trial": "-1"}, "such as"),
    ],
)
def test_a_bad_request_gets_a_remedy(kind, given, remedy):
    with pytest.raises(InputError, match=remedy):
        draw(synthetic_run(sweep(**POWERS, **SCHEMES), rates), kind, given)


def test_a_figure_says_what_it_leaves_out():
    run = synthetic_run(sweep(**POWERS), lambda point: rates(point) * (point["bs_power_dbm"] > 10))
    assert "1 of the points" in draw(run, "convergence").notes[-1]
    assert "30" in draw(run, "layout").notes[0]
    assert not draw(run, "layout", {"where": "bs_power_dbm=20"}).notes


def test_a_share_over_solved_trials_points_to_the_one_with_outage():
    run = synthetic_run(sweep(**POWERS), rates)
    assert "--outage counts them as below" in draw(run, "mean", {"below": 50}).notes[-1]
    assert not draw(run, "mean", {"below": 50, "outage": True}).notes
