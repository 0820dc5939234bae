import math
from dataclasses import replace

import numpy as np
import pytest

from irsexp import InputError, launch
from irsexp.analysis.statistics import median_interval
from irsexp.grid import load_grid
from irsexp.grid.schema import write_starter
from irsexp.irs.gallery import compare_with_references, draw_comparisons, entry_names, has_values, read_entry
from irsexp.store.reading import open_run
from support.cli import irsexp

TRIALS = {"pan2022": 8, "abeywickrama2020": 8, "bjornson2020": 2, "bjornson2021": 60}
# Where the reference is not the best that a design can reach.
MAY_EXCEED_BY = {"pan2022": 0.7, "abeywickrama2020": 0.25}
# `general` compiles for seconds for each form of problem, so of each of its grids only these points are run.
SAMPLED = {
    "zhao2024": {"scheme": "Groups of 4", "bs_power_dbm": 0},
    "nerini2024": {"scheme": "2"},
    "perovic2021": {"phases": "optimized"},
    "mao2018": {"scheme": "Rate splitting"},
    "kim2022": {"phases": "optimized"},
    "bjornson2024": {"phases": "random", "irs_elements": 100},
}
ROUNDING = 1e-3


def compared(name, folder, **overrides):
    entry = read_entry(name)
    launch(entry.grid, folder, overrides=overrides, serial=True, tracking_uri="none")
    run = open_run(folder)
    return run, entry, compare_with_references(run, entry, load_grid(entry.grid).points)


@pytest.mark.parametrize("name", [name for name in entry_names() if name not in SAMPLED])
def test_a_grid_agrees_with_its_references_and_its_figure_marks_them(name, tmp_path):
    run, entry, comparisons = compared(name, tmp_path, trials=TRIALS.get(name, 30))
    assert not load_grid(entry.grid).warnings
    figure = draw_comparisons(run, entry, comparisons).figure
    for panel, comparison, axes in zip(entry.panels, comparisons, figure.axes, strict=True):
        found = [(result, reference) for result in comparison.results for reference in result.references]
        assert len(found) == len(panel.references)
        for result, reference in found:
            assert result.solved == result.trials
            assert has_values(result.point, panel.where | reference.at)
            allowed = 2 * math.hypot(result.estimate.half_width, 2 * (reference.standard_error or 0)) + ROUNDING
            assert -allowed < result.estimate.mean - reference.value < allowed + MAY_EXCEED_BY.get(name, 0)
        marked = [line.get_ydata()[0] for line in axes.lines if line.get_color() == "black"]
        assert sorted(marked) == sorted(reference.value for reference in panel.references)


@pytest.mark.parametrize("name", SAMPLED)
def test_a_sample_of_a_grid_of_the_general_solver_agrees_with_its_references(name, tmp_path):
    entry = read_entry(name)
    grid = load_grid(entry.grid, {"trials": 2 if name == "mao2018" else 12})
    assert not grid.warnings
    for values in (panel.where | reference.at for panel in entry.panels for reference in panel.references):
        assert sum(has_values(point, values) for point in grid.points) == 1
    sample = tuple(point for point in grid.points if has_values(point, SAMPLED[name]))
    launch(replace(grid, points=sample), tmp_path, serial=True, tracking_uri="none")
    (comparison,) = compare_with_references(open_run(tmp_path), entry, grid.points)
    for result in comparison.results:
        *_, reference = result.references  # the last is never a stored local optimum
        allowed = 2 * math.hypot(result.estimate.half_width or 0, 2 * (reference.standard_error or 0)) + ROUNDING
        assert result.solved == result.trials
        assert result.estimate.mean == pytest.approx(reference.value, abs=allowed)


def test_a_copy_of_a_grid_gets_its_generator_and_overwrites_no_other_file(tmp_path):
    for name in ("first.toml", "second.toml"):
        write_starter(tmp_path / name, "kim2022")
    assert (tmp_path / "kim2022.py").read_bytes() == read_entry("kim2022").grid.with_suffix(".py").read_bytes()
    (tmp_path / "kim2022.py").write_text("mine")
    with pytest.raises(InputError, match="another file has that name"):
        write_starter(tmp_path / "third.toml", "kim2022")


def test_a_reference_holds_for_another_solver_but_not_for_another_network(tmp_path):
    overrides = {"trials": 2, "noise_dbm": [-94, -90], "irs_elements": 25, "info_rate_min_bps_hz": 4, "solver": "mrt"}
    _, _, (comparison,) = compared("bjornson2020", tmp_path, **overrides)
    assert [len(result.references) for result in comparison.results] == [1, 0]
    assert {"noise_dbm", "solver"} <= set(comparison.keys)


def test_the_command_lists_the_grids_and_runs_one(tmp_path):
    listing = irsexp("gallery", cwd=tmp_path).stdout
    assert len(entry_names()) == 14
    assert all(name in listing for name in entry_names())
    result = irsexp(
        "gallery", "bjornson2020", "--serial", "--tracking-uri", "none", "--set", "solver=mrt", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert "17.833 to 17.833" in result.stdout
    assert (tmp_path / "runs/bjornson2020/figures/gallery.png").read_bytes().startswith(b"\x89PNG")


def test_an_option_without_a_grid_and_an_unknown_grid_are_refused(tmp_path):
    assert "need a grid to run" in irsexp("gallery", "--trials", 3, cwd=tmp_path).stderr
    for name, advice in (("wu2018", "Did you mean wu2019"), ("demo", "not in the gallery")):
        with pytest.raises(InputError, match=advice):
            read_entry(name)


def test_the_interval_of_a_median_covers_it_for_a_skewed_law():
    intervals = [median_interval(sample) for sample in np.random.default_rng(0).exponential(size=(2000, 40))]
    assert 0.95 < np.mean([low < math.log(2) < high for _, low, high in intervals]) < 0.975
    assert median_interval([1, 2, 3, 4, 5]) == (3, None, None)
