"""The statements that come with irsexp, against closed forms. The networks are tiny, since each is compiled."""

import ast
import math

import numpy as np
import pytest
import scipy.linalg

import irs_core
from irs_core import Problem, Scenario, draw_problem, solve
from irs_core.statements.statement import BUNDLED
from irsexp.additions import add
from irsexp.errors import InputError
from irsexp.grid import load_grid

ALONE = {"energy_users": 0, "d2d_pairs": 0}


def without_surface(rows, info_users, **keys):
    """The budget is 1 W, and the noise 0.01 W."""
    rows = np.array(rows, complex)
    scalars = {"bs_power_dbm": 30, "d2d_power_dbm": 0, "noise_dbm": 10, "energy_min_dbm": 0, "harvest_efficiency": 1}
    keys = ALONE | scalars | {"info_users": info_users, "d2d_rate_min_bps_hz": 0} | keys
    return Problem(rows, np.zeros((len(rows), 0)), np.zeros((0, rows.shape[1])), **keys)


def best(problem, objective, **options):
    return solve(problem, objective=objective, solver="general", options=options).objective_value


def test_the_secrecy_rate_is_the_greatest_generalised_eigenvalue():
    # With one user and one eavesdropper, artificial noise cannot beat the secrecy capacity.
    rows = np.random.default_rng(0).normal(size=(3, 2, 2)) @ [0.2, 0.2j] * [[5], [1], [1]]
    user, eve = (np.eye(2) + 100 * each.conj().T @ each for each in (rows[:1], rows[1:]))
    capacity = math.log2(scipy.linalg.eigvalsh(user, eve).max())
    assert capacity > 0.3
    problem = without_surface(rows, 1, receivers=[("eve", 1, 2)])
    assert best(problem, "secrecy-rate") == pytest.approx(capacity, rel=1e-4)
    overheard = without_surface(rows * [[0.01], [1], [1]], 1, receivers=[("eve", 1, 2)])
    assert best(overheard, "secrecy-rate") == pytest.approx(0, abs=1e-6)


def test_rate_splitting_is_no_worse_than_linear_precoding_and_shares_one_channel_without_loss():
    # Two users with the same channel have half of its capacity each. Linear precoding gives them less than 1 bps/Hz.
    same = without_surface([[1, 1], [1, 1]], 2)
    assert best(same, "rate-splitting", goal="max-min") == pytest.approx(math.log2(201) / 2, rel=1e-4)
    for seed in range(3):
        problem = without_surface(np.random.default_rng(seed).normal(size=(2, 2, 2)) @ [1, 1j], 2)
        linear = solve(problem, solver="joint").objective_value
        assert best(problem, "rate-splitting", goal="max-min") > linear * (1 - 1e-4)


def test_rate_splitting_finds_the_common_stream_from_every_seed():
    # Mao, Clerckx and Li's users at 40 degrees. Without a common stream, a local optimum has 13.226 bps/Hz.
    problem = without_surface(np.exp(1j * np.outer([0, math.radians(40)], range(4))), 2)
    rates = [solve(problem, objective="rate-splitting", seed=seed).objective_value for seed in range(12)]
    assert rates == pytest.approx([13.531] * 12, abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_noma_reaches_the_capacity_region_of_one_antenna_whichever_user_is_stronger(order):
    # The SNRs are 100 and 9. The weak user's floor of 2 bps/Hz leaves the share s: (9 + 1) / (9s + 1) = 4.
    problem = without_surface([[1], [0.3]][::order], 2, info_rate_min_bps_hz=2)
    assert best(problem, "noma") == pytest.approx(2 + math.log2(1 + 100 / 6), rel=1e-4)


def test_sensing_gives_the_targets_all_the_power_that_the_user_leaves():
    # The three channels are orthogonal. The user needs 0.07 W, and the targets share the rest as 4 to 1.
    problem = without_surface(np.diag([1, 0.5, 1]), 1, info_rate_min_bps_hz=3, receivers=[("target", 2)])
    assert best(problem, "sensing") == pytest.approx(0.93 / 5, rel=1e-4)


def test_the_uplink_puts_all_paths_in_phase_and_fills_water_over_a_users_antennas():
    problem = draw_problem(Scenario(**ALONE, bs_antennas=1, info_users=1, irs_elements=4))
    amplitude = abs(problem.direct).sum() + abs(problem.irs_to_rx * problem.tx_to_irs.T).sum()
    snr = amplitude**2 * problem.bs_power_w / problem.noise_w
    assert best(problem, "uplink-sum-rate") == pytest.approx(math.log2(1 + snr), rel=1e-6)
    unaided = solve(problem, objective="uplink-sum-rate", solver="general", phases="none").objective_value
    assert unaided == pytest.approx(math.log2(1 + snr * (abs(problem.direct).sum() / amplitude) ** 2))
    # Each user reaches two antennas of its own, with the SNRs 100 and 4. The water level is (1 + 1/100 + 1/4) / 2.
    rows = np.kron(np.eye(2), np.array([[1, 1j], [1, -1j]]) @ np.diag([1, 0.2]) / math.sqrt(2))
    filled = math.log2(0.63 * 100) + math.log2(0.63 * 4)
    assert best(without_surface(rows, 2, user_antennas=2), "uplink-sum-rate") == pytest.approx(2 * filled, rel=1e-4)


def test_harvesting_from_the_data_signal_costs_an_energy_user_nothing_and_a_splitting_user_its_share():
    half_dbm = 10 * math.log10(500)
    beside = without_surface([[1], [1]], 1, energy_users=1, energy_min_dbm=half_dbm)
    assert best(beside, "power-splitting") == pytest.approx(math.log2(101), rel=1e-5)
    splitting = without_surface([[1]], 1, energy_min_dbm=half_dbm, harvest_efficiency=0.8)
    assert best(splitting, "power-splitting") == pytest.approx(math.log2(1 + 100 * (1 - 0.5 / 0.8)), rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "scenario", "words"),
    [
        *((name, {}, "d2d_pairs = 0") for name in BUNDLED),
        ("secrecy-rate", ALONE, r"add \[receivers.eve\]"),
        ("sensing", ALONE | {"receivers": {"target": {"count": 0}}}, "needs a target"),
        ("noma", ALONE | {"user_antennas": 2}, "user_antennas = 1"),
        ("uplink-sum-rate", ALONE | {"surface": "active"}, "active surface"),
        ("power-splitting", {"d2d_pairs": 0, "harvester": "logistic"}, "linear"),
    ],
)
def test_a_network_that_a_statement_does_not_fit_is_refused(objective, scenario, words):
    with pytest.raises(InputError, match=f"objective: {objective}: .*{words}"):
        load_grid({"scenario": scenario, "method": {"objective": objective}})


def test_the_copies_use_only_public_names_and_work_as_a_users_own(tmp_path):
    files = add(["statements"], tmp_path)
    assert sorted(file.stem.replace("_", "-") for file in files) == sorted(BUNDLED)
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))):
        if isinstance(node, ast.ImportFrom) and node.module != "typing":
            assert node.module == "irs_core"
            assert {each.name for each in node.names} <= set(irs_core.__all__)
    (tmp_path / "grid.toml").write_text('[method]\nobjective = "noma:noma"')
    with pytest.raises(InputError, match=r"noma.py, line \d+.*d2d_pairs = 0"):
        load_grid(tmp_path / "grid.toml")
