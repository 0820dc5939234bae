"""Cascaded channels, the gain of a link, and warnings about what a file's numbers mean."""

import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.files import generator
from irs_core.channels.files.table import BUILT_IN_LINKS
from irs_core.channels.keys import FileLinkTables
from irsexp_base.settings import flat_values
from support.channel_formats import WORKSPACE_FORMS, write
from support.channel_sets import AXES, HD, HR, G, assert_says, draws, read, refusal

CASCADE = HR[..., None] * G[:, None]
CASCADE_AXES = ["trial", "user", "element", "antenna"]
THETA = np.exp(1j * np.arange(5))


def hops(folder, g=G, hr=HR, hd=HD, loss=60, irs_to_info=None, **options):
    np.savez(folder / "set.npz", g=g, hr=hr, hd=hd, loss=loss)
    return read(
        folder,
        bs_to_irs={"file": "set.npz", "variable": "g", "axes": ["trial", "element", "antenna"]},
        irs_to_info={"file": "set.npz", "variable": "hr", "axes": ["trial", "user", "element"], **(irs_to_info or {})},
        bs_to_info={"file": "set.npz", "variable": "hd", "axes": AXES},
        **options,
    )


def cascaded(folder, cascade, form="npz", **table):
    link = {"file": write(folder, "set", {"C": cascade}, form), "axes": CASCADE_AXES}
    return read(folder, **{"bs_via_irs_to_info": link, "bs_to_info": "absent"} | table)


def channels_at_theta(channels, /, **settings):
    return np.array([draw.problem.channel(THETA[: draw.problem.irs_elements]) for draw in draws(channels, **settings)])


@pytest.mark.parametrize("form", [*WORKSPACE_FORMS, "npy"])
def test_a_cascade_gives_the_sum_over_its_elements(tmp_path, form):
    cascade = CASCADE.copy()
    cascade[:, 0, 1] = cascade[:, :, 2] = 0
    found = channels_at_theta(cascaded(tmp_path, cascade, form))
    np.testing.assert_allclose(found, np.einsum("tknm,n->tkm", cascade, THETA), rtol=1e-12)


def test_cascades_of_two_groups_with_a_gain_and_fewer_elements(tmp_path):
    np.save(tmp_path / "energy.npy", CASCADE[:, 1:])
    energy = {"bs_via_irs_to_energy": {"file": "energy.npy", "axes": CASCADE_AXES}, "bs_to_energy": "absent"}
    channels = cascaded(tmp_path, CASCADE[:, :1].astype(np.complex64), **energy, leading_part=True)
    found = channels_at_theta(channels, irs_elements=4, channels={"bs_via_irs_to_energy": {"gain_db": 20}})
    np.testing.assert_allclose(found, np.einsum("tknm,n->tkm", CASCADE[:, :, :4], THETA[:4]) * [[1], [10]], rtol=1e-4)


def test_what_a_cascade_cannot_serve_is_refused(tmp_path):
    noisy = CASCADE.copy()
    noisy[7, 0, 0, 0] *= 1.1
    assert_says(refusal(cascaded, tmp_path, noisy), "one G for all", "trial 7")
    hop = {"file": "set.npz", "axes": ["element", "antenna"]}
    assert "remove bs_to_irs" in refusal(cascaded, tmp_path, CASCADE, bs_to_irs=hop)
    channels = cascaded(tmp_path, CASCADE)
    assert refusal(draws, channels, csi_error=0.1).startswith("csi_error")
    assert "the true strength" in refusal(draws, channels, surface="active")
    assert "bs_via_irs_to_energy is missing" in refusal(draws, channels, energy_users=1)


def test_a_points_gain_takes_the_place_of_the_tables(tmp_path):
    channels = hops(tmp_path, irs_to_info={"gain_db": -20})
    own, swept = draws(channels)[3], draws(channels, channels={"irs_to_info": {"gain_db": 20}})[3]
    np.testing.assert_allclose([own.problem.irs_to_rx, swept.problem.irs_to_rx], [HR[3] / 10, HR[3] * 10])
    np.testing.assert_allclose(swept.mean_gains.irs_to_rx, 1e4 * own.mean_gains.irs_to_rx)
    assert np.array_equal(swept.problem.tx_to_irs, G[3])
    assert "no file gives bs_to_d2d" in refusal(draws, channels, channels={"bs_to_d2d": {"gain_db": 1}})


def test_a_points_gain_scales_a_generators_link():
    def function(scenario, extras):
        return draw_problem(scenario)

    plain = draw_problem(Scenario())
    scaled = generator.generate(function, Scenario(channels={"bs_to_info": {"gain_db": -20}}), 0, 0).problem
    np.testing.assert_allclose(scaled.direct[:2, :6], plain.direct[:2, :6] / 10)
    assert np.array_equal(scaled.direct[2:], plain.direct[2:])


def test_each_link_has_a_gain_and_a_key_is_unused_only_if_it_changes_nothing(tmp_path):
    assert tuple(FileLinkTables.model_fields) == BUILT_IN_LINKS
    unused = hops(tmp_path).unused_keys
    assert unused <= flat_values(Scenario()).keys()
    assert {"area_side_m", "links.bs_to_irs.exponent", "irs_correlation"} <= unused
    assert not unused & {"noise_dbm", "csi_error", "surface", "user_weights", "channels.bs_to_irs.gain_db"}


LOSS = {"path_gain": {"variable": "loss", "unit": "loss_db"}}
DIVIDED = {"hr": HR * 10**4.5, "hd": HD * 10**4.5}
DOUBTS = {
    "physical": ({}, []),
    "loss apart": ({"hr": HR * 1000, "irs_to_info": LOSS}, []),
    "divided, and said so": (DIVIDED | {"noise_normalized": "mW"}, []),
    "divided by the noise": (DIVIDED, ["irs_to_info makes the signal stronger", "noise_normalized"]),
    "divided, with no link above 0 dB": ({"g": G * 90, "hr": HR * 350, "hd": HD * 10**4.5}, ["noise_normalized"]),
    "not divided, but said so": ({"noise_normalized": "mW"}, ["at best", "noise_normalized"]),
    "loss with the wrong sign": ({"hr": HR * 1000, "loss": -60, "irs_to_info": LOSS}, ["irs_to_info", '"gain_db"']),
    "wrong sign on a weak link": ({"loss": -50, "irs_to_info": LOSS}, ["irs_to_info", "path_gain.unit"]),
    "gain with the wrong sign": ({"hr": HR * 1000, "irs_to_info": {"gain_db": 60}}, ["channels.irs_to_info.gain_db"]),
    "powers for amplitudes": ({"g": G * abs(G), "hr": HR * abs(HR), "hd": HD * abs(HD)}, ["at best", "amplitudes"]),
    "real parts alone": ({"hd": HD.real}, ["bs_to_info", "imaginary"]),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_names_the_likely_key(tmp_path, case):
    changes, expected = DOUBTS[case]
    channels = hops(tmp_path, **changes)
    warnings = channels.warnings(Scenario(**channels.sizes({}), noise_dbm=-90))
    assert len(warnings) == bool(expected), warnings
    assert_says(" ".join(warnings), *expected)


def test_fading_without_path_loss_is_believed_only_with_a_noise_to_match(tmp_path):
    channels = hops(tmp_path, G * 1e2, HR * 1e3, HD * 1e5)
    assert channels.warnings(Scenario(**channels.sizes({}), noise_dbm=0)) == []
    assert_says(*channels.warnings(Scenario(**channels.sizes({}))), "too high", "noise_dbm")
