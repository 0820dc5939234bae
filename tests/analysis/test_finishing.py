"""Schemes, `[plot]`, mixed points and the commands' arguments, on a real run of a user's task."""

import sys
from pathlib import Path

import polars as pl
import pytest
from matplotlib.text import Text

import irsexp
from irsexp.cli import main

LABEL = r'=<b>, $\theta=1$ "x"'
STUDY = "def trial(trial, snr, slope):\n    return {'gain': snr**slope * (trial + 0.5) / 200}\n"
GRID = f"""
task = "finished:trial"
trials = 200
[schemes.'{LABEL}']
options.slope = 2
[schemes.'Bad $\\frac{{$']
options.slope = 1
[sweep]
options.snr = [1, 10, 100]
[plot]
"""


def launch(out="a", **options):
    return irsexp.launch("grid.toml", out, serial=True, tracking_uri="none", **options)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("finished.py").write_text(STUDY)
    Path("grid.toml").write_text(GRID)
    return launch()


@pytest.fixture
def command(capsys, monkeypatch):
    def run_command(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["irsexp", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run_command


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_an_outage_figure_has_a_log_axis_limits_and_the_schemes_in_order(run):
    figure = run.plot(below=1)
    (axes,) = figure.axes
    assert axes.get_yscale() == "log"
    assert axes.lines[0].get_ydata().tolist() == pytest.approx([1, 0.01, float("nan")], nan_ok=True)
    assert axes.lines[1].get_xydata().ravel().tolist() == pytest.approx([100, 1 - 0.025 ** (1 / 200)])
    assert texts(figure.legends[0])[1:] == [LABEL, r"Bad \$\frac{\$"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert run.compare(f"scheme={LABEL}")["gain_percent"].to_list() == pytest.approx([0, -90, -99])
    assert "&lt;b&gt;" in run._repr_html_() and "<b>" not in run._repr_html_()


def test_an_edit_of_plot_needs_no_launch_unless_the_study_changed(run, command):
    edited = GRID + "db = true\ny_label = 'Mine'\ny_min = -20\n"
    edited += "size = 'column'\nheight_in = 2\nlegend = 'best'\nstyle = 'grayscale'"
    Path("grid.toml").write_text(edited)
    figure = run.plot()
    assert (figure.axes[0].get_ylabel(), figure.axes[0].get_ylim()[0]) == ("Mine", -20)
    assert figure.get_size_inches().tolist() == [3.5, 2] and figure.axes[0].lines[0].get_color() == "#000000"
    assert figure.axes[0].get_legend() and not run.plot("cdf").axes[0].get_legend()
    assert "Mine" not in texts(run.plot(below=1))  # that label is of another quantity
    Path("grid.toml").write_text(edited.replace("[1, 10, 100]", "[1]"))
    assert "Mine" not in texts(run.plot())
    assert "changed in more than [plot]" in command("plot", "a", "--out", "a.svg")[2]


def test_two_runs_are_both_drawn_as_eps_and_a_users_csv_is_kept(run, command):
    launch("b", overrides={"seed": 2})
    Path("rate.csv").write_text("mine")
    assert command("plot", "a", "b", "--kind", "rate", "--out", "rate.eps")[0] == 0
    assert Path("rate.eps").read_bytes().startswith(b"%!PS") and Path("rate.csv").read_text() == "mine"
    numbers = pl.read_csv("rate.figure.csv")
    assert numbers["curve"].n_unique() == 4
    assert numbers.filter(run="b")["mean"].to_list() == run.summary()["mean"].to_list()
    assert "seeds are 0 and 2" in command("compare", "a", "b")[2]


def test_no_argument_is_ignored(run, command):
    for arguments, remedy in [
        ("plot a --kind rate --baseline options.snr=1", "--baseline has no effect"),
        ("plot a --kind cdf --x options.snr", "--x has no effect"),
        ("plot a --kind cdf --below 0", "--below has no effect"),
        ("plot a --kind mean --trial 0", "--trial has no effect"),
        ("plot a a --kind layout", "a second run has no effect"),
        ("plot a --outage", "would be wrong for"),
        ("plot a --kind convergence", "an entry for each iteration"),
        ("plot a --out rate.emf", "end the name in"),
        ("export a --db", "Add --summary"),
        ("export a --struct s", ".mat file"),
    ]:
        code, _, error = command(*arguments.split())
        assert code == 2 and remedy in error, arguments
    for settings, remedy in [
        ({"y_lable": "a"}, "y_label"),
        ({"y_min": 2, "y_max": 1}, "not above"),
        ({"style": "absent"}, "no file"),
    ]:
        with pytest.raises(irsexp.InputError, match=remedy):
            run.plot(**settings)


def test_every_reader_says_which_points_are_mixed(run, command):
    Path("finished.py").write_text(STUDY.replace("0.5", "0.25"))
    launch(overrides={"options.snr": [1]}, trials=201, allow_changes=True)
    table = command("summary", "a")[1]
    assert [line.split()[-1] for line in table.splitlines() if "/20" in line] == ["mixed", "older", "older"] * 2
    assert "mixed" in command("summary", "a", "--format", "latex")[1]
    for arguments in (
        "summary a --format csv",
        "compare a --baseline options.snr=1 --format json",
        "export a",
        "report a",
    ):
        assert "options.snr=1) with mixed trials" in command(*arguments.split())[2], arguments
    assert "with mixed trials" in Path("a/report.html").read_text(encoding="utf-8")
    for method in (run.summary, run.trials, run.scan, lambda: run.compare("options.snr=1"), run.plot):
        with pytest.warns(UserWarning, match="--allow-changes"):
            result = method()
    assert any("Mixed" in text for text in texts(result))


def test_an_axis_of_one_value_works_everywhere(run, command):
    launch("one", overrides={"options.snr": [3]})
    for arguments in (
        "summary one --format latex",
        "plot one --x options.snr --out one.svg",
        "export one --summary --format mat",
    ):
        assert command(*arguments.split())[0] == 0, arguments
    assert pl.read_csv("one.csv")["mean"].to_list() == pytest.approx([4.5, 1.5])
