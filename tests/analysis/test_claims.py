"""The verdicts on made-up worlds in which the truth is known."""

import numpy as np
import polars as pl
import pytest

from irs_core import Scenario
from irsexp.analysis.statistics import Interval
from irsexp.grid import load_grid
from irsexp.irs.paper.claims import CLAIMS, Check, Verdict, deciding
from irsexp.irs.paper.verdicts import STUDIES, find, plan
from support.synthetic import synthetic_run


def papers_rate(point):
    """A rate for which every claim is true."""
    ota, size = point["protocol"] == "ota", point["irs_elements"] - 10
    rate = 10 + 0.1 * point["bs_power_dbm"] + 0.2 * point["bs_antennas"] - point["d2d_pairs"]
    rate += (0.05 if ota else 0.1) * size - (4 if ota else 1) * (point["d2d_rate_min_bps_hz"] - 0.55)
    return rate * (1.22 if point["phases"] == "optimized" else 1)


def verdicts(rate, slow_protocol="nota", trials=40):
    draws, runs = np.random.default_rng(0).normal(0, 1, trials), {}
    for study in STUDIES:
        points = [point.parameters for point in load_grid(study).points]
        runs[study] = run = synthetic_run(points, lambda point: rate(point) + draws)
        slow = {point.point_id for point in run.points if point.parameters["protocol"] == slow_protocol}
        traces = [[0] * (key in slow) + trace for key, trace in run.rows.select("point_id", "trace_bps_hz").rows()]
        run.rows = run.rows.with_columns(trace_bps_hz=pl.Series(traces, dtype=pl.List(pl.Float32), strict=False))
    return {claim.text: deciding(checks).verdict for (claim, _), checks in find({"joint": runs}).items()}


def test_every_claim_holds_in_the_papers_world():
    assert list(verdicts(papers_rate).values()) == [Verdict.HOLDS] * len(CLAIMS)


def test_no_claim_holds_in_the_opposite_world():
    assert set(verdicts(lambda point: 50 - papers_rate(point), slow_protocol="ota").values()) == {Verdict.FAILS}


def test_one_trial_decides_nothing():
    assert set(verdicts(papers_rate, trials=1).values()) == {Verdict.UNDECIDED}


def test_one_scheme_against_a_trend_is_enough_to_fail_it():
    def rate(point):
        return (
            papers_rate(point)
            - (point["protocol"] == "ota" and point["phases"] == "random") * 0.3 * point["bs_antennas"]
        )

    failed = [text for text, verdict in verdicts(rate).items() if verdict is not Verdict.HOLDS]
    assert failed == ["The rate rises with the BS antennas, M"]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ((18, 26), Verdict.HOLDS),
        ((16, 20), Verdict.UNDECIDED),
        ((10, 40), Verdict.UNDECIDED),
        ((17, 17), Verdict.UNDECIDED),
        ((1, 16), Verdict.FAILS),
        ((28, 30), Verdict.FAILS),
    ],
)
def test_the_rule(limits, expected):
    assert Check("", "%", Interval(np.mean(limits), *limits), 2, Interval(), (17, 27)).verdict is expected


def test_the_studies_share_a_seed_and_hold_their_presets_defaults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "power").write_text("seed = 5")
    grids = [load_grid(each.grid, each.overrides) for each in plan(["alternating", "joint"], [], None)]
    assert {(grid.points[0].parameters["solver"], grid.trials) for grid in grids} == {
        ("alternating", 100),
        ("joint", 1000),
    }
    assert len({grid.seed for grid in grids}) == 1
    for grid in grids:
        scenarios = [grid.task.settings("scenario", point.parameters) for point in grid.points]
        assert Scenario(preset=scenarios[0].preset) in scenarios
