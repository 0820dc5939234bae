import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.channels.geometry import draw_layout
from irs_core.model.phases import random_phases
from irs_core.streams import Purpose, Streams
from irsexp.irs.presets import departures
from irsexp_base.settings import flat_values

DRAWS = 1500


def unit_fading(scenario):
    draws = [draw_channels(scenario, Streams(5, trial)) for trial in range(DRAWS)]
    return [np.array([d.problem.links[i] / np.sqrt(d.mean_gains[i]) for d in draws]) for i in range(3)]


def test_fading_has_the_moments_of_rayleigh_and_rician_laws():
    direct, to_rx, to_irs = unit_fading(Scenario())
    rayleigh = [direct[:, :2], direct[:, 4:], to_rx[:, :2], to_rx[:, 4:], to_irs[:, :, 6:]]
    for fading in rayleigh:
        assert abs(fading.mean()) < 0.02
        assert abs((fading**2).mean()) < 0.03
        assert (abs(fading) ** 2).mean() == pytest.approx(1, abs=0.02)
        assert (abs(fading) ** 4).mean() == pytest.approx(2, abs=0.08)
    factor = 10
    for fading in (direct[:, 2:4], to_rx[:, 2:4]):
        assert (abs(fading) ** 2).mean() == pytest.approx(1, abs=0.01)
        assert (abs(fading) ** 4).mean() == pytest.approx(1 + (2 * factor + 1) / (factor + 1) ** 2, abs=0.025)
    assert abs(to_irs[:, :, :6]) == pytest.approx(1)

    entries = np.hstack([fading.reshape(DRAWS, -1) for fading in rayleigh])
    correlation = entries.conj().T @ entries / DRAWS - np.eye(entries.shape[1])
    assert abs(correlation).max() < 0.11


def test_mean_gains_follow_the_papers_path_loss():
    scenario = Scenario(bs_irs_path_loss=True, direct_loss_db=7)
    layout, gains = draw_layout(scenario, Streams(1, 2)), draw_channels(scenario, Streams(1, 2)).mean_gains

    def log_distance(a, b):
        return np.log10(np.linalg.norm(np.subtract(a, b)))

    bs, irs = (40, 0, 25), (0, 60, 40)
    expected_db = [
        (gains.direct[0, 0], -37 - 20 * log_distance(bs, layout.groups["info"][0])),
        (gains.direct[3, 5], -37 - 30 * log_distance(bs, layout.groups["energy"][1])),
        (gains.direct[4, 7], -30 - 20 * log_distance(layout.d2d_transmitters[1], layout.groups["d2d"][0])),
        (gains.irs_to_rx[2, 9], -30 - 30 * log_distance(irs, layout.groups["energy"][0])),
        (gains.tx_to_irs[3, 0], 10 - 35.9 - 22 * log_distance(bs, irs)),
        (gains.tx_to_irs[3, 8], -30 - 20 * log_distance(irs, layout.d2d_transmitters[2])),
    ]
    for gain, level_db in expected_db:
        assert 10 * np.log10(gain) == pytest.approx(level_db)


def test_g_is_the_papers_formula():
    uniform = Streams(3, 4).at(Purpose.BS_IRS_ANGLES).random((10, 2))
    theta, phi = np.pi * uniform[:, :1], 2 * np.pi * uniform[:, 1:]
    n, m = np.arange(10)[:, None], np.arange(6)
    printed = np.exp(1j * np.pi * (n * np.sin(np.pi - theta) * np.sin(np.pi + phi) + m * np.sin(theta) * np.sin(phi)))
    assert draw_problem(Scenario(), 3, 4).tx_to_irs[:, :6] == pytest.approx(printed)


def test_users_fill_the_square_and_pairs_keep_their_distance():
    layout = draw_layout(Scenario(info_users=128, d2d_pairs=128), Streams(0, 0))
    assert 0 <= layout.groups["info"][:, :2].min() < 5
    assert 115 < layout.groups["info"][:, :2].max() <= 120
    distance_m = np.linalg.norm(layout.groups["d2d"] - layout.d2d_transmitters, axis=1)
    assert 5 <= distance_m.min() < 6
    assert 19 < distance_m.max() <= 20


@pytest.mark.parametrize("csi_error", [0, 0.1])
def test_larger_sizes_extend_a_draw(csi_error):
    def seen(**sizes):
        scenario, streams = Scenario(csi_error=csi_error, **sizes), Streams(9, 1)
        return estimate(scenario, draw_channels(scenario, streams), streams)

    small = seen()
    large = seen(bs_antennas=8, irs_elements=20, info_users=3, energy_users=3, d2d_pairs=4, bs_power_dbm=3)
    rows, ports = [0, 1, 3, 4, 6, 7, 8], [0, 1, 2, 3, 4, 5, 8, 9, 10]
    assert np.array_equal(large.direct[rows][:, ports], small.direct)
    assert np.array_equal(large.irs_to_rx[rows, :10], small.irs_to_rx)
    assert np.array_equal(large.tx_to_irs[:10, ports], small.tx_to_irs)
    assert np.array_equal(random_phases(Streams(9, 1), 20)[:10], random_phases(Streams(9, 1), 10))


def test_a_second_surface_adds_elements_and_leaves_the_first():
    positions = ((0, 60, 40), (120, 60, 5))
    one, two = draw_problem(Scenario()), draw_problem(Scenario(irs_positions_m=positions))
    assert two.irs_elements == 20
    assert np.array_equal(two.irs_to_rx[:, :10], one.irs_to_rx)
    assert np.array_equal(two.tx_to_irs[:10], one.tx_to_irs)
    assert not np.allclose(two.tx_to_irs[10:], one.tx_to_irs)
    assert draw_problem(Scenario(irs_positions_m=positions, irs_surfaces=1)).digest() == one.digest()


def test_seeds_and_trials_never_collide():
    keys = [(7, 0), (0, 7), (7, 2**32), (7 + 2**32, 0), (2**63 - 1, 0), (2**63 - 2, 0)]
    assert len({draw_problem(Scenario(), *key).digest() for key in keys}) == len(keys)


def test_csi_error_has_the_stated_variance_on_every_link():
    scenario, errors = Scenario(csi_error=0.2, bs_irs_path_loss=True), [[], [], []]
    for trial in range(300):
        draw = draw_channels(scenario, Streams(2, trial))
        seen = estimate(scenario, draw, Streams(2, trial))
        for link, found in enumerate(errors):
            found.append(abs(seen.links[link] - draw.problem.links[link]) ** 2 / draw.mean_gains[link])
    for found in errors:
        assert np.mean(found) == pytest.approx(0.2, rel=0.03)
        assert np.mean(found, axis=0).min() > 0.15


def test_an_mmse_estimate_is_of_the_same_channels_and_independent_of_its_error():
    scenario, estimates, errors = Scenario(csi_error=0.4, csi_model="mmse"), [], []
    for trial in range(100):
        draw = draw_channels(scenario, Streams(2, trial))
        seen = estimate(scenario, draw, Streams(2, trial)).direct / np.sqrt(draw.mean_gains.direct)
        estimates.append(seen)
        errors.append(draw.problem.direct / np.sqrt(draw.mean_gains.direct) - seen)
    assert draw.problem.digest() == draw_problem(Scenario(), 2, 99).digest()
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(0.4, rel=0.04)
    assert np.mean(np.abs(estimates) ** 2) == pytest.approx(0.6, rel=0.04)
    assert abs(np.mean(np.conj(estimates) * errors)) < 0.02


def test_both_forms_of_the_noise_agree():
    assert Scenario().noise_dbm == -104
    assert Scenario(noise_dbm=-94).model_dump() == Scenario(noise_dbm_hz=-164).model_dump()
    with pytest.raises(ValueError, match="give only one"):
        Scenario(noise_dbm=-90, noise_dbm_hz=-174)


def departing_keys(preset, **keys):
    return {line.split()[0] for line in departures(preset, [flat_values(Scenario(preset=preset, **keys))])}


def test_the_paper_preset_has_three_departures():
    assert departing_keys("paper") == {"energy_min_dbm", "bs_irs_path_loss", "d2d_placement"}
    assert departing_keys("paper-literal") == set()


def test_a_preset_value_that_no_point_keeps_is_no_departure():
    assert departing_keys("paper") - departing_keys("paper", energy_min_dbm=-50) == {"energy_min_dbm"}


def test_a_statement_without_energy_users_is_not_told_of_the_energy_threshold():
    point = flat_values(Scenario(energy_users=0, d2d_pairs=0, bs_irs_path_loss=True))
    assert departures("paper", [point | {"objective": "study:fair"}]) == []
    assert len(departures("paper", [point | {"objective": "power-splitting"}])) == 1


def test_a_preset_that_is_not_the_papers_has_no_departures():
    assert departing_keys("hotspot") == set()


def test_an_idle_key_is_no_departure():
    assert departing_keys("paper", energy_users=0, d2d_pairs=0, links={"bs_to_irs": {"gain_db": -60}}) == set()
