"""Further groups and several antennas in files and generators; files that are swept; blocks; unlike cells."""

import pickle
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tomli_w

import irsexp
from irs_core import Scenario, draw_problem
from irsexp.errors import InputError
from irsexp.grid import load_grid
from irsexp.irs.channel_grid import grid_text, inventory_of, listing

SIZES = {"bs_antennas": 2, "irs_elements": 4, "info_users": 2, "user_antennas": 3, "energy_users": 0, "d2d_pairs": 0}
EVE = {"eve": {"count": 3, "antennas": 2}}
TRUTH = draw_problem(Scenario(**SIZES, receivers=EVE))
LINKS = {"bs_to_irs": TRUTH.tx_to_irs} | {
    f"{source}_to_{group}": matrix[TRUTH.rows[group]]
    for source, matrix in (("bs", TRUTH.direct), ("irs", TRUTH.irs_to_rx))
    for group in ("info", "eve")
}
STUDY = """
from irs_core import Scenario, draw_problem

def look(problem):
    return {"power": float((abs(problem.direct) ** 2).sum())}

def draw(scenario):
    problem = draw_problem(Scenario(**%r, receivers=%r))
    return {"bs_to_irs": problem.tx_to_irs} | {
        f"{source}_to_{group}": matrix[scenario.rows[group]]
        for source, matrix in (("bs", problem.direct), ("irs", problem.irs_to_rx))
        for group in ("info", "eve")
    }
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "looking.py").write_text(STUDY % (SIZES, EVE))

    def write_grid(channels, **tables):
        grid = {"task": "looking:look", "trials": 1, "channels": channels, **tables}
        (tmp_path / "grid.toml").write_text(tomli_w.dumps(grid))
        return tmp_path / "grid.toml"

    return write_grid


def first_draw(path, index=0):
    grid = load_grid(path)
    task = pickle.loads(pickle.dumps(grid.task))
    return task.draw(task.scenario(grid.points[index]), 0, 0)


def saved(folder, with_antenna_axis):
    arrays, table = dict(LINKS), {}
    for name, matrix in LINKS.items():
        source, group = name.split("_to_")
        axes = ["element" if group == "irs" else "user", {"bs": "antenna", "irs": "element"}[source]]
        if with_antenna_axis and group != "irs":
            arrays[name], axes = matrix.reshape(*TRUTH.groups[group][1:], -1).T, [axes[1], "user_antenna", "user"]
        table[name] = {"file": "set.npz", "variable": name, "axes": axes}
    np.savez(folder / "set.npz", **arrays, loss=[0, 20])
    return table


def test_files_and_a_generator_give_every_group_its_rows(write, tmp_path):
    for grid in (
        lambda: write(saved(tmp_path, True), receivers={"eve": {"count": 3}}),
        lambda: write(saved(tmp_path, False), scenario={"user_antennas": 3}, receivers={"eve": {"antennas": 2}}),
        lambda: write({"generator": "looking:draw"}, scenario=SIZES, receivers=EVE),
    ):
        problem = first_draw(grid()).problem
        assert (problem.digest(), problem.groups) == (TRUTH.digest(), TRUTH.groups)


def test_a_users_path_gain_and_the_leading_part_follow_its_antennas(write, tmp_path):
    table = saved(tmp_path, True) | {"leading_part": True}
    table["bs_to_info"]["path_gain"] = {"variable": "loss", "axes": ["user"], "unit": "loss_db"}
    sweep = {"channels": {"bs_to_eve": {"gain_db": [20]}}}
    draw = first_draw(write(table, scenario={"user_antennas": 2}, receivers={"eve": {"count": 1}}, sweep=sweep))
    expected = TRUTH.direct[[0, 1, 3, 4, 6, 7]] * np.array([1, 1, 0.1, 0.1, 10, 10])[:, None]
    assert draw.problem.direct == pytest.approx(expected, rel=1e-12, abs=0)
    assert draw.mean_gains.direct[:, 0] == pytest.approx((abs(expected) ** 2).mean(1), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("with_antenna_axis", "tables", "words"),
    [
        (True, {}, r"bs_to_eve: there is no group of receivers `eve`"),
        (True, {"receivers": {"eve": {"antennas": 3}}}, "is 3, but the files hold 2 antennas"),
        (False, {"receivers": {"eve": {"antennas": 4}}}, "does not divide the 6 rows"),
        (False, {"receivers": {"eve": {"count": 3}}}, "is 3, but the files hold 6 receivers"),
        (True, {"receivers": EVE | {"spy": {"count": 1}}}, "bs_to_spy is missing"),
        (True, {"receivers": EVE, "sweep": {"receivers": {"eve": {"area_x_m": [1, 2]}}}}, "no effect"),
        (True, {"receivers": EVE, "sweep": {"channels": {"bs_to_eve": {"file": ["no.npz"]}}}}, "eve.file: .*no.npz"),
    ],
)
def test_groups_that_do_not_fit_the_files_are_refused(write, tmp_path, with_antenna_axis, tables, words):
    with pytest.raises(InputError, match=words):
        load_grid(write(saved(tmp_path, with_antenna_axis), **tables))


def test_a_sweep_over_files_can_grow_and_notices_a_changed_file(write, tmp_path):
    def launch(*files, **options):
        table = {"bs_to_info": {"file": "a.npy", "axes": ["antenna"]}}
        grid = write(table, sweep={"channels": {"bs_to_info": {"file": list(files)}}})
        run = irsexp.launch(grid, out=tmp_path / "run", serial=True, tracking_uri="none", **options)
        return run.trials().sort("channels.bs_to_info.file").select("bs_antennas", "power").rows()

    for name, antennas in (("a", 1), ("b", 2), ("c", 3)):
        np.save(tmp_path / f"{name}.npy", np.full(antennas, 1j))
    launch("a.npy", "b.npy")
    assert launch("a.npy", "b.npy", "c.npy") == [(1, 1), (2, 2), (3, 3)]
    np.save(tmp_path / "b.npy", np.full(2, 2j))
    with pytest.raises(InputError, match=r"the channel data of bs_to_info \(b.npy\) changed"):
        launch("a.npy", "b.npy", "c.npy")
    assert launch("a.npy", "b.npy", "c.npy", rerun=True) == [(1, 1), (2, 8), (3, 3)]


def test_a_block_of_columns_is_read_as_phases_or_as_one_part_of_a_number(write, tmp_path):
    (tmp_path / "t.csv").write_text("0.5, 90, 180, 3, -4\n9.5, 9, 9, 9, 9\n")

    def direct(block, **keys):
        link = {"file": "t.csv", "axes": ["trial", "antenna"], "select": {"antenna": block}, **keys}
        return first_draw(write({"bs_to_info": link})).problem.direct[0]

    assert direct([1, 2], unit="deg") == pytest.approx([1j, -1])
    assert direct([0], unit="rad") == pytest.approx([np.exp(0.5j)])
    assert direct({"start": 1, "stop": 2}, imaginary={"select": {"antenna": [3, 4]}}).tolist() == [90 + 3j, 180 - 4j]
    for block, keys, words in (
        ([1, 2], {}, "only real numbers"),
        ([0, 2], {}, "neighbouring"),
        ({"start": 2}, {}, "write a block"),
        ([4, 5], {}, "4 to 5, but that axis has length 5"),
        ([1, 2], {"imaginary": {"select": {"antenna": [3]}}}, "as many indices"),
    ):
        with pytest.raises(InputError, match=words):
            direct(block, **keys)


def test_cells_of_unequal_size_are_listed_apart_and_can_each_be_a_link(write, tmp_path):
    cells = np.empty((1, 2), object)
    cells[0] = [np.full((1, 4), 1e-5j), np.full((1, 16), 1e-3j)]
    scipy.io.savemat(tmp_path / "set.mat", {"h": cells})
    holdings = inventory_of([tmp_path / "set.mat"], tmp_path)
    assert listing(holdings)[1:] == [
        "  h has 1×2 items that differ in shape:",
        "  h{1, 1} (1×4): complex, mean power about -100 dB",
        "  h{1, 2} (1×16): complex, mean power about -60 dB",
    ]
    *_, second = tomllib.loads(grid_text(holdings))["channels"].values()
    link = second | {"axes": [second["axes"][0], "antenna"], "conjugate": False}
    assert np.array_equal(first_draw(write({"bs_to_info": link})).problem.direct, cells[0, 1])


def test_the_manuals_recipe_for_sionna_gives_the_traced_channels(write, tmp_path):
    class Paths:
        """Two paths that add up to a link, in the form of Sionna RT's `Paths.cir`."""

        def __init__(self, link):
            self.a = link[:, :, None, :, None, None] * np.array([[0.25 + 1j], [0.75 - 1j]])

        def cir(self, *, normalize_delays=True, out_type="drjit"):
            return self.a * (1j if normalize_delays else 1), None

    page = (Path(__file__).parents[2] / "docs/reference/channel-files.md").read_text(encoding="utf-8")
    code, grid = (page.split(f'title="{name}"\n')[1].split("```")[0] for name in ("save_link.py", "traced.toml"))
    (tmp_path / "save_link.py").write_text(code)
    save_link = runpy.run_path(tmp_path / "save_link.py")["save_link"]
    for name, receivers in (("bs_to_info", 2), ("bs_to_irs", 1), ("irs_to_info", 2)):
        save_link(tmp_path / name, Paths(LINKS[name].reshape(receivers, -1, LINKS[name].shape[1])))
    problem = first_draw(write(tomllib.loads(grid)["channels"])).problem
    assert problem.groups["info"] == TRUTH.groups["info"]
    assert problem.channel(np.ones(4)) == pytest.approx(TRUTH.channel(np.ones(4))[:6], rel=1e-9, abs=0)
