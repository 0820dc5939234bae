"""Channels come back from files as they were, however they were saved."""

import itertools
import pickle

import numpy as np
import pytest

from irs_core import Scenario, draw_problem, evaluate, solve
from irs_core.channels.drawing import estimate
from irs_core.streams import Streams
from irsexp_tasks.catalog import load_task
from irsexp_tasks.inputs import Inputs
from support.channel_files import FORMATS, drawn_links, save, save_links

# Every axis has one length, so that no shape can reveal a wrong orientation.
SQUARE = Scenario(bs_antennas=3, irs_elements=3, info_users=3, energy_users=3, d2d_pairs=3)
PLAIN = Scenario(bs_antennas=3, irs_elements=5, info_users=2, energy_users=0, d2d_pairs=0)


def loaded(folder, table, **settings):
    task = pickle.loads(pickle.dumps(load_task("irs", Inputs.load(table, {}, folder))))
    scenario = Scenario(**task.fixed_by_inputs | settings)
    task.files.check(scenario, task.files.draw_count or 1)
    return lambda trial: task.draw(scenario, 0, trial)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_each_format_axis_order_and_conjugation_gives_the_original_draw(tmp_path, form, order):
    links = drawn_links(SQUARE, seed=4, trials=3)
    assert len(links) == 11
    for conjugated in ((), [name for name in links if not name.endswith("_irs")], links):
        draw = loaded(tmp_path, save_links(tmp_path, links, form, order, conjugated))
        for trial in range(3):
            assert draw(trial).problem.digest() == draw_problem(SQUARE, 4, trial).digest()


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("trials", [1, 2])
def test_axes_of_length_one_may_have_been_dropped(tmp_path, form, trials):
    scenario = Scenario(bs_antennas=1, irs_elements=4, info_users=1, energy_users=1, d2d_pairs=1)
    for order in itertools.permutations(range(3)):
        draw = loaded(tmp_path, save_links(tmp_path, drawn_links(scenario, 1, trials), form, order))
        assert draw(trials - 1).problem.digest() == draw_problem(scenario, 1, trials - 1).digest()


@pytest.mark.parametrize("form", ["mat5", "mat73", "npz"])
def test_a_link_without_a_trial_axis_is_the_same_in_every_trial(tmp_path, form):
    table = save_links(tmp_path, drawn_links(PLAIN, 1, 4))
    fixed, path = np.arange(15.0).reshape(5, 3) * 1j, tmp_path / f"fixed.{form[:3]}"
    save(path, {"M": np.uint8(3), "G": fixed, "N": np.uint8(5)}, form)
    draw = loaded(tmp_path, table | {"bs_to_irs": {"file": path.name, "axes": ["element", "antenna"]}})
    for trial in (0, 3):
        assert np.array_equal(draw(trial).problem.tx_to_irs, fixed)
        assert np.array_equal(draw(trial).problem.direct, draw_problem(PLAIN, 1, trial).direct)


@pytest.mark.parametrize("form", ["mat5", "mat73"])
def test_vectors_whole_numbers_and_fields_of_a_struct(tmp_path, form):
    save(tmp_path / "c.mat", {"ch": {"row": np.uint8([[200, 100]]), "deep": {"column": [[1j], [2.0]]}}}, form)
    table = {
        "bs_to_irs": {"file": "c.mat", "variable": "ch.row", "axes": "element"},
        "irs_to_info": {"file": "c.mat", "variable": "ch.deep.column", "axes": ["Element"]},
        "bs_to_info": "absent",
    }
    draw = loaded(tmp_path, table)(7)
    assert draw.problem.channel(np.ones(2)).tolist() == [[200 + 200j]]
    assert draw.mean_gains.tx_to_irs.tolist() == [[25_000], [25_000]]


@pytest.mark.parametrize("absent", ["absent", "Absent", False, {"absent": True}])
def test_an_absent_link_is_zero_and_has_no_estimation_error(tmp_path, absent):
    draw = loaded(tmp_path, save_links(tmp_path, drawn_links(PLAIN, 1, 2)) | {"bs_to_info": absent})(1)
    seen = estimate(PLAIN.model_copy(update={"csi_error": 0.1}), draw, Streams(0, 1))
    assert not draw.problem.direct.any() and not seen.direct.any()
    assert (seen.irs_to_rx != draw.problem.irs_to_rx).all()


@pytest.mark.parametrize(("unit", "noise"), [("mW", 1e-8), ("w", 1e-11)])
def test_a_set_divided_by_the_noise_gives_the_physical_rates(tmp_path, unit, noise):
    scenario = Scenario(**PLAIN.model_dump(exclude_unset=True), noise_dbm=-80)
    links, original = drawn_links(scenario, 2, 1), draw_problem(scenario, 2, 0)
    for name in ("bs_to_info", "bs_to_irs"):  # either hop of the reflected path may carry the division
        links[name] = (links[name][0] / np.sqrt(noise), *links[name][1:])
    solution = solve(original, solver="joint")
    for noise_dbm in (-80, -30):
        problem = loaded(tmp_path, save_links(tmp_path, links) | {"noise_normalized": unit}, noise_dbm=noise_dbm)(0)
        assert evaluate(problem.problem, solution.design).min_rate_bps_hz == pytest.approx(solution.min_rate_bps_hz)


@pytest.mark.parametrize(
    ("unit", "stored"),
    [("power", [1e-4, 1e-6]), ("amplitude", [1e-2, 1e-3]), ("gain_db", [-40, -60]), ("loss_db", np.uint8([40, 60]))],
)
def test_path_loss_kept_apart_from_the_fading(tmp_path, unit, stored):
    fading = np.exp(1j * np.arange(24.0)).reshape(3, 2, 4)
    save(tmp_path / "h.mat", {"h": fading, "loss": stored}, "mat5")
    link = {"file": "h.mat", "variable": "h", "axes": ["antenna", "user", "trial"], "gain_db": 20}
    link["path_gain"] = {"variable": "loss", "axes": ["user"], "unit": unit}
    draw = loaded(tmp_path, {"bs_to_info": link})(2)
    np.testing.assert_allclose(draw.problem.direct, fading[..., 2].T * [[0.1], [0.01]])
    np.testing.assert_allclose(draw.mean_gains.direct, [[1e-2] * 3, [1e-4] * 3])


def test_the_mean_gain_follows_each_trials_path_loss_but_not_its_fading(tmp_path):
    np.savez(tmp_path / "h.npz", h=[1.0, 3.0], loss=[10.0, 20.0])
    link = {"file": "h.npz", "variable": "h", "axes": ["trial"]}
    alone = loaded(tmp_path, {"bs_to_info": link})
    path_gain = {"variable": "loss", "axes": ["trial"], "unit": "loss_db"}
    with_loss = loaded(tmp_path, {"bs_to_info": link | {"path_gain": path_gain}})
    assert [alone(trial).mean_gains.direct.item() for trial in (0, 1)] == [5, 5]
    assert [with_loss(trial).mean_gains.direct.item() for trial in (0, 1)] == pytest.approx([0.5, 0.05])


def test_smaller_sizes_take_the_leading_part(tmp_path):
    smaller = {"bs_antennas": 2, "irs_elements": 1, "info_users": 2, "energy_users": 0, "d2d_pairs": 1}
    table = save_links(tmp_path, drawn_links(SQUARE, 3, 2)) | {"leading_part": True}
    problem, whole = loaded(tmp_path, table, **smaller)(1).problem, draw_problem(SQUARE, 3, 1)
    rows, ports = [0, 1, 6], [0, 1, 3]
    assert np.array_equal(problem.direct, whole.direct[np.ix_(rows, ports)])
    assert np.array_equal(problem.irs_to_rx, whole.irs_to_rx[rows, :1])
    assert np.array_equal(problem.tx_to_irs, whole.tx_to_irs[:1, ports])


def test_the_description_gives_each_shape_and_mean_gain(tmp_path):
    np.save(tmp_path / "h.npy", np.full((4, 2, 3), 1e-3j))
    table = {"bs_to_info": {"file": "h.npy", "axes": ["trial", "user", "antenna"]}}
    (line,) = load_task("irs", Inputs.load(table, {}, tmp_path)).describe_inputs()
    assert all(part in line for part in ("bs_to_info", "4×2×3", "4 draws", "-60.0 dB"))
