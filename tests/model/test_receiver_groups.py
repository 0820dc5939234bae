"""The rows of a problem with further groups of receivers, or with several antennas at a user."""

from dataclasses import replace

import numpy as np
import pytest

from irs_core import Scenario, StarSurface, draw_problem, read_problems, solve
from irs_core.model.keys import entries_of


def with_rows(problem, rows, **changes):
    """Append strong rows, which would change any result that they got into."""
    rng = np.random.default_rng(0)
    longer = {
        name: np.vstack([matrix, rng.normal(size=(rows, matrix.shape[1]))])
        for name, matrix in (("direct", problem.direct), ("irs_to_rx", problem.irs_to_rx))
    }
    return replace(problem, **longer, **changes)


def test_each_group_has_its_rows_and_a_missing_one_is_named():
    problem = with_rows(draw_problem(Scenario()), 9, user_antennas=2, receivers=[("eve", 2, 3), ("target", 1)])
    edges = {"info": (0, 4), "energy": (4, 6), "d2d": (6, 9), "eve": (9, 15), "target": (15, 16)}
    assert problem.rows == {name: slice(*pair) for name, pair in edges.items()}
    assert [problem.info_rows, problem.energy_rows, problem.d2d_rows] == list(problem.rows.values())[:3]
    with pytest.raises(KeyError, match=r"add \[receivers.spy\]"):
        problem.rows["spy"]


def test_all_antennas_of_a_receiver_are_on_one_side_of_a_star_surface():
    plain = draw_problem(Scenario(energy_users=0, d2d_pairs=0))
    problem = with_rows(plain, 4, user_antennas=2, receivers=[("eve", 1, 2)], surface=StarSurface((2,)))
    only_transmits = np.array([np.zeros(10), np.ones(10)])
    reached = (problem.channel(only_transmits) != problem.direct).any(1)
    assert reached.tolist() == [False, False, True, True, False, False]


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ({}, {"solver": "joint"}),
        ({}, {"solver": "joint", "protocol": "ota", "phase_bits": 1}),
        ({"surface": "star"}, {"solver": "joint"}),
        ({"surface": "active"}, {"solver": "joint", "phases": "random"}),
        ({"energy_users": 0, "d2d_pairs": 0}, {"solver": "zf"}),
    ],
)
def test_a_further_group_changes_no_result_of_a_built_in_objective(keys, settings):
    problem = draw_problem(Scenario(**keys), seed=1)
    behind = {"surface": StarSurface((2, 8))} if keys.get("surface") == "star" else {}
    alone = solve(problem, **settings)
    beside = solve(with_rows(problem, 2, receivers=[("eve", 1, 2)], **behind), **settings)
    assert alone.min_rate_bps_hz > 0
    assert beside.min_rate_bps_hz == pytest.approx(alone.min_rate_bps_hz, rel=1e-9)


def test_a_problem_file_keeps_the_groups(tmp_path):
    problem = with_rows(draw_problem(Scenario()), 5, user_antennas=2, receivers=[("target", 1), ("eve", 1, 2)])
    channels = {name: matrix[None] for name, matrix in problem.links._asdict().items()}
    np.savez(tmp_path / "set.npz", **channels, **entries_of(problem))
    assert read_problems(tmp_path / "set.npz")[0].groups == problem.groups


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        ({"eve": 1}, "must be a list"),
        ([("info", 1)], "built-in"),
        ([("eve", 1), ("eve", 0)], "twice"),
        ([("eve", 0.5, 2)], "whole count"),
        ([("eve", 2)], "R = 9"),
    ],
)
def test_wrong_groups_are_refused(receivers, words):
    with pytest.raises(ValueError, match=words):
        with_rows(draw_problem(Scenario()), 1, receivers=receivers)
