"""The further figures of a paper: lists, heat maps, parts, trade-offs, beam patterns, and a user's own axes."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import irsexp
from irsexp import InputError
from irsexp import drawing as drawings
from irsexp.figures.request import PlotRequest
from irsexp.store.reading import open_run
from support.synthetic import sweep, synthetic_run

PHASES = ["optimized", "random", "none"]
LINE_OF_SIGHT = """
trials = 1
save_designs = true
[scenario]
info_users = 1
energy_users = 0
d2d_pairs = 0
bs_antennas = 8
bs_axis = "x"
bs_position_m = [0, 0, 0]
irs_elements = 16
irs_positions_m = [[-10, 10, 0]]
info_positions_m = [[10, 20, 0]]
{surface}
[links]
bs_to_info.rician_factor_db = inf
bs_to_irs.rician_factor_db = inf
irs_to_info.rician_factor_db = inf
[method]
solver = "aligned:solve"
"""
ALIGNED = """
import numpy as np
def solve(problem):
    w = problem.direct[0].conj() / np.linalg.norm(problem.direct) * np.sqrt(problem.bs_power_w)
    return dict(w=w, t=[1, 0], theta=np.exp(-1j * np.angle(problem.irs_to_rx[0] * problem.tx_to_irs[:, 0])))
"""


@pytest.fixture
def run():
    def rates(point):
        return np.array([-1, 0, 1]) + point["bs_power_dbm"] + point["irs_elements"] - PHASES.index(point["phases"])

    run = synthetic_run(sweep(phases=PHASES, bs_power_dbm=[30, 10, 20], irs_elements=[100, 200]), rates)
    rate = pl.col("min_rate_bps_hz")
    run.rows = run.rows.with_columns(info_rates_bps_hz=pl.concat_list(rate, rate + 10), transmit_power_w=1000 - rate)
    return run


def draw(run, kind, **given):
    return drawings.draw(run, kind, PlotRequest.of(run, given))


def colours(drawing):
    return {line.get_label(): line.get_color() for line in drawing.panels[0].lines if line.get_label()[0] != "_"}


ONE_POINT = {"phases": "optimized", "bs_power_dbm": 10, "irs_elements": 100}


def test_the_distribution_of_a_list_counts_each_entry(run):
    request = PlotRequest.of(run, {"metric": "info_rates_bps_hz", "where": ONE_POINT})
    (kind,) = drawings.default_kinds(run, request)
    numbers = drawings.draw(run, kind, request).numbers
    assert np.interp([108, 109.5, 115, 120.5, 122], numbers["x"], numbers["share"]) * 6 == pytest.approx(
        [0, 1, 3, 5, 6]
    )


def test_a_heat_map_has_each_mean_in_its_cell_and_marks_unsolved_trials(run):
    run.rows[0, "status"] = "infeasible"
    drawing = draw(run, "heatmap")
    assert [axes.get_title() for axes in drawing.panels] == ["optimised phases", "random phases", "no surface"]
    first, second, _ = (axes.collections[0] for axes in drawing.panels)
    assert first.get_array().tolist() == [[110, 120, 130.5], [210, 220, 230]] and first.norm is second.norm
    assert [text.get_text() for text in drawing.panels[0].texts if "*" in text.get_text()] == ["130*"]
    turned = draw(run, "heatmap", y="bs_power_dbm", where="phases=random").panels[0]
    assert turned.collections[0].get_array().tolist() == [[109, 209], [119, 219], [129, 229]]
    assert [label.get_text() for label in turned.get_yticklabels()] == ["10", "20", "30"]


def test_two_metrics_are_lettered_parts_under_one_legend(run):
    drawing = draw(run, "mean", metric=["min_rate_bps_hz", "transmit_power_w"], where="irs_elements=100")
    assert [axes.lines[0].get_ydata().tolist() for axes in drawing.panels] == [[110, 120, 130], [890, 880, 870]]
    assert {"(a)", "(b)"} <= {text.get_text() for text in drawing.figure.findobj(Text)}
    assert len(drawing.figure.legends) == 1 and drawing.panels[0].get_ylim() != drawing.panels[1].get_ylim()
    assert drawing.numbers.select("panel", "metric").unique(maintain_order=True).rows() == [
        (1, "min_rate_bps_hz"),
        (2, "transmit_power_w"),
    ]


def test_a_trade_off_joins_its_points_along_the_swept_key(run):
    drawing = draw(run, "mean", x="transmit_power_w", where={"irs_elements": 100, "phases": "optimized"})
    assert drawing.panels[0].lines[-1].get_xydata().tolist() == [[890, 110], [880, 120], [870, 130]]
    assert drawing.numbers["x_ci_high"][0] == pytest.approx(890 + 4.302653 / np.sqrt(3))
    assert drawing.panels[0].get_xlabel() == "Transmit power (W)"


def test_a_scheme_keeps_its_colour_and_the_users_own(run):
    whole = colours(draw(run, "mean", where="irs_elements=100"))
    gain = colours(draw(run, "gain", where="irs_elements=100", baseline="phases=optimized"))
    assert len(set(whole.values())) == 3 and len(gain) == 2 and gain.items() <= whole.items()
    alone = draw(run, "mean", where={"irs_elements": 100, "phases": "none"}).panels[0].lines[0]
    side_by_side = draw(run, "mean", where={"irs_elements": 100, "bs_power_dbm": 10}).panels[0]
    assert alone.get_color() == side_by_side.lines[-1].get_color() == whole["no surface"]

    run.manifest.launches[-1].overrides = {
        "plot.curve_colors": ["red", "blue", "black"],
        "plot.where": "irs_elements=100",
    }
    assert colours(draw(run, "gain", baseline="phases=optimized")) == {
        "random phases": "#0000ff",
        "no surface": "#000000",
    }
    plain = draw(run, "mean", curve_markers=["x", "none", "+"], bands=False)
    assert [line.get_marker() for line in plain.panels[0].lines] == ["x", "none", "+"]
    assert not plain.panels[0].collections and "interval" not in plain.caption


def test_default_figures_fit_a_page_and_have_no_strip_if_all_were_solved(run):
    assert len(draw(run, "mean").figure.axes) == 1
    large = synthetic_run(sweep(phases=PHASES, bs_antennas=range(1, 19), irs_elements=range(19)), lambda _: [1, np.nan])
    figure = draw(large, "mean").figure
    assert len(figure.axes) == 2 * 18 and figure.get_figheight() < 9


def test_letters_that_the_font_lacks_get_a_warning(run):
    assert "功 率" in draw(run, "cdf", title="功率 θ é", where=ONE_POINT).warnings[0]
    assert not draw(run, "cdf", title="θ é Ж −", where=ONE_POINT).warnings


@pytest.mark.parametrize(
    ("kind", "given", "remedy"),
    [
        ("heatmap", {"where": {"phases": "none", "irs_elements": 100}}, "two keys"),
        ("heatmap", {"x": "phases", "y": "phases"}, "only once"),
        ("mean", {"curve_colors": ["red"]}, "one for each curve"),
        ("mean", {"curve_colors": ["redd"]}, "does not know 'redd'"),
        ("mean", {"curve_markers": ["circle"]}, "does not know 'circle'"),
        ("mean", {"metric": ["min_sinr", "seconds"], "y_label": "y"}, "names one axis"),
        ("mean", {"x": "status"}, "--x: status holds text"),
        ("convergence", {"metric": "info_rates_bps_hz"}, "an entry for each iteration"),
        ("beampattern", {}, "save_designs = true"),
    ],
)
def test_a_bad_request_gets_a_remedy(run, kind, given, remedy):
    with pytest.raises(InputError, match=remedy):
        draw(run, kind, **given)


def launch(folder, grid, **options):
    (folder / "grid.toml").write_text(grid)
    return irsexp.launch(folder / "grid.toml", folder / "run", serial=True, tracking_uri="none", **options)


@pytest.mark.parametrize("surface", ['irs_axis = "x"', 'irs_plane = "xz"'])
def test_a_beam_pattern_has_the_arrays_full_gain_towards_the_user(tmp_path, surface):
    (tmp_path / "aligned.py").write_text(ALIGNED)
    bs, irs = launch(tmp_path, LINE_OF_SIGHT.format(surface=surface)).plot("beampattern").axes
    for axes, ports, towards_user in ((bs, 8, np.arctan2(10, 20)), (irs, 16, np.arctan2(20, 10))):
        (angles, gains), marked = axes.lines[0].get_data(), axes.lines[1].get_xdata()[0]
        assert gains.max() == pytest.approx(10 * np.log10(ports), abs=0.01)
        assert [angles[gains.argmax()], marked] == pytest.approx([np.degrees(towards_user)] * 2, abs=0.2)


def test_an_own_list_converges_in_a_users_axes_and_old_points_are_named(tmp_path, capsys):
    (tmp_path / "losses.py").write_text(
        "def trial(trial, step=1):\n    return {'loss': [-step, -9][: trial + 1], 'a': 1}"
    )
    grid = "task = 'losses:trial'\ntrials = 2\n[sweep]\noptions.step = "
    run, axes = launch(tmp_path, grid + "[1, 3]"), Figure().subplots(2)
    assert run.plot("convergence", metric="loss", ax=axes[1]) is axes[1].figure and not axes[0].lines
    assert [line.get_ydata().tolist() for line in axes[1].lines] == [[-1, -5], [-3, -6]]
    assert [text.get_text() for text in axes[1].get_legend().texts] == ["step = 1", "step = 3"]
    with pytest.raises(InputError, match="ax holds one panel"):
        run.plot("cdf", panels="options.step", ax=axes[0])
    launch(tmp_path, grid + "[1, 3]", overrides={"options.step": 5}).plot()
    assert "no longer" not in capsys.readouterr().err
    launch(tmp_path, grid + "[3, 5]").plot()
    assert "1 point that the grid no longer has (options.step=1)" in capsys.readouterr().err


def test_a_point_is_old_once_its_key_is_back_at_the_default(tmp_path):
    grid = "trials = 1\n[method]\nsolver = 'mrt'\nphases = 'none'\n[scenario]\nenergy_users = 0\nd2d_pairs = 0\n"
    launch(tmp_path, grid + "bs_antennas = 3")
    launch(tmp_path, grid)
    assert "no longer has (bs_antennas=3)" in draw(open_run(tmp_path / "run"), "mean").notes[-1]
