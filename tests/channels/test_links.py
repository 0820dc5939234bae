import math
import pickle

import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.drawing import draw_channels, estimate
from irs_core.channels.files.links import blocks_of, links_to
from irs_core.channels.laws import link_kinds
from irs_core.streams import Streams

LINKS = links_to()

PLACES = {
    "bs_position_m": (0, 0, 10),
    "irs_positions_m": [(40, 5, 3)],
    "info_positions_m": [(45, -3, 1)],
    "energy_positions_m": [(38, 2, 1)],
    "d2d_tx_positions_m": [(20, 20, 0)],
    "d2d_rx_positions_m": [(23, 24, 0)],
}
SOURCES = {"bs": (0, 0, 10), "irs": (40, 5, 3), "d2d": (20, 20, 0)}
TARGETS = {"irs": (40, 5, 3), "info": (45, -3, 1), "energy": (38, 2, 1), "d2d": (23, 24, 0)}


def network(links, **keys):
    return Scenario(**PLACES, bs_antennas=3, irs_elements=4, links=links, **keys)


def channels(scenario, trial=0):
    return blocks_of(scenario, draw_problem(scenario, 1, trial).links)


def gains_db(scenario):
    blocks = blocks_of(scenario, draw_channels(scenario, Streams(1, 0)).mean_gains)
    return {name: 10 * np.log10(block) for name, block in blocks.items()}


def log_length(name):
    source, target = name.split("_to_")
    return math.log10(math.dist(SOURCES[source], TARGETS[target]))


def test_the_links_have_the_names_of_channel_files():
    assert [link.name for link in link_kinds()] == list(LINKS)


@pytest.mark.parametrize("name", LINKS)
def test_a_law_acts_on_its_own_link_and_on_no_other(name):
    before = channels(network({}))
    own_law = network({name: {"reference_loss_db": 32.6, "exponent": 3.67}})
    assert gains_db(own_law)[name] == pytest.approx(-32.6 - 36.7 * log_length(name))
    assert gains_db(network({name: {"gain_db": -71}}, direct_loss_db=9))[name] == pytest.approx(-71)
    assert not channels(network({name: {"absent": True}}))[name].any()
    for table in ({"exponent": 3.67}, {"gain_db": -71}, {"absent": True}, {"rician_factor_db": 3}):
        after = channels(network({name: table}))
        assert [link for link in LINKS if not np.array_equal(before[link], after[link])] == [name]


def test_a_link_takes_the_rest_of_its_law_from_the_scenario():
    gains = gains_db(network({"bs_to_info": {"exponent": 3.5}, "bs_to_irs": {"exponent": 2}}, direct_loss_db=9))
    assert gains["bs_to_info"] == pytest.approx(-30 - 9 - 35 * log_length("bs_to_info"))
    assert gains["bs_to_irs"] == pytest.approx(-35.9 + 10 - 20 * log_length("bs_to_irs"))


@pytest.mark.parametrize("factor_db", [-math.inf, 0, 7])
def test_every_link_has_the_moments_of_its_rician_law(factor_db):
    def with_factor(level_db):
        return network({name: {"gain_db": 0, "rician_factor_db": level_db} for name in LINKS})

    scenario, sight, factor = with_factor(factor_db), channels(with_factor(math.inf)), 10 ** (factor_db / 10)
    draws = [channels(scenario, trial) for trial in range(1200)]
    for name in LINKS:
        fading = np.array([draw[name] for draw in draws])
        assert abs(sight[name]) == pytest.approx(1)
        assert fading.mean(0) == pytest.approx(math.sqrt(factor / (factor + 1)) * sight[name], abs=0.09)
        assert fading.var(0) == pytest.approx(1 / (factor + 1), rel=0.12)
        assert (abs(fading) ** 4).mean() == pytest.approx(1 + (2 * factor + 1) / (factor + 1) ** 2, rel=0.2)


def test_a_line_of_sight_is_the_far_field_of_spherical_waves():
    """The phases must be those of the exact distances between ports, at a wavelength that is tiny beside the links."""
    wavelength_m = 1e-5
    scenario = Scenario(
        **{**PLACES, "irs_positions_m": [(40, 5, 3), (-7, 30, 12)]},
        bs_antennas=3,
        bs_axis="z",
        bs_spacing_wavelengths=0.7,
        irs_elements=6,
        irs_plane="xz",
        irs_rows=2,
        irs_spacing_wavelengths=0.3,
        links={name: {"gain_db": 0, "rician_factor_db": math.inf} for name in LINKS},
    )
    grid = np.array([(0.3 * column, 0, 0.3 * row) for column in range(3) for row in range(2)])
    offsets = {"bs": np.array([(0, 0, 0.7 * antenna) for antenna in range(3)]), "irs": grid}

    def ports(node, places):
        centres = np.array(scenario.irs_positions_m if node == "irs" else [places[node]], float)
        steps = offsets.get(node, np.zeros((1, 3)))
        return (centres[:, None] + wavelength_m * steps).reshape(-1, 3), centres.repeat(len(steps), 0)

    for name, block in channels(scenario).items():
        source, target = name.split("_to_")
        exact_m, central_m = (
            np.linalg.norm(ends[:, None] - origins, axis=-1)
            for origins, ends in zip(ports(source, SOURCES), ports(target, TARGETS), strict=True)
        )
        assert block == pytest.approx(np.exp(-2j * np.pi * (exact_m - central_m) / wavelength_m), abs=1e-4)


def test_a_planar_surface_sees_the_base_station_along_one_direction():
    assert np.linalg.matrix_rank(channels(network({}))["bs_to_irs"]) == 3
    assert np.linalg.matrix_rank(channels(network({}, irs_plane="yz"))["bs_to_irs"]) == 1


def test_the_scattering_stays_the_same_across_rician_factors():
    def bs_to_irs(factor_db):
        return channels(network({"bs_to_irs": {"rician_factor_db": factor_db}}))["bs_to_irs"]

    assert bs_to_irs(0) == pytest.approx((bs_to_irs(math.inf) + bs_to_irs(-math.inf)) / math.sqrt(2))


def test_an_absent_link_has_no_estimation_error():
    scenario, streams = network({"bs_to_info": {"absent": True}}, csi_error=1), Streams(1, 0)
    assert not estimate(scenario, draw_channels(scenario, streams), streams).direct[0, :3].any()


def test_a_scenario_survives_pickling_and_dumping():
    scenario = network({"irs_to_info": {"rician_factor_db": -math.inf}})
    assert pickle.loads(pickle.dumps(scenario)) == scenario == Scenario(**scenario.model_dump())


@pytest.mark.parametrize(
    ("links", "advice"),
    [
        ({"bs_to_irs": {"gain_db": -60, "exponent": 2}}, "remove it, or links.bs_to_irs.exponent"),
        ({"d2d_to_d2d": {"gain_db": -60, "reference_loss_db": 2}}, "or links.d2d_to_d2d.reference_loss_db"),
        ({"bs_to_irs": {"rician_factor_db": math.nan}}, "-inf for Rayleigh"),
        ({"bs_to_irs": {"rician_factor_db": 4000}}, "-300 to 300"),
        ({"bs_to_irs": {"gain_db": -math.inf}}, "finite"),
        ({"bs_to_user": {}}, "bs_to_user"),
    ],
)
def test_a_contradictory_law_is_refused(links, advice):
    with pytest.raises(ValueError, match=advice):
        Scenario(links=links)
