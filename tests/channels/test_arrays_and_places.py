import numpy as np
import pytest

from irs_core import Scenario, draw_problem
from irs_core.channels.geometry import correlation_factor, draw_layout, element_offsets
from irs_core.streams import Streams

CORRELATED = {"irs_plane": "yz", "irs_spacing_wavelengths": 0.25, "irs_correlation": "sinc"}
UNIT_HOPS = {name: {"gain_db": 0, "rician_factor_db": -np.inf} for name in ("bs_to_irs", "irs_to_info")}
ONE_USER = {"bs_antennas": 1, "info_users": 1, "energy_users": 0, "d2d_pairs": 0, "links": UNIT_HOPS}


def sinc_matrix(offsets):
    return np.sinc(2 * np.linalg.norm(offsets[:, None] - offsets, axis=-1))


def layout(trial=0, **keys):
    return draw_layout(Scenario(**keys), Streams(4, trial))


def test_a_square_grows_from_its_corner():
    offsets = element_offsets(Scenario(irs_elements=9, irs_plane="yz", irs_spacing_wavelengths=1))
    assert offsets[:, 1:].tolist() == [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [2, 1], [0, 2], [1, 2], [2, 2]]
    assert not offsets[:, 0].any()


def test_fading_across_each_surface_has_the_sinc_correlation():
    scenario = Scenario(**CORRELATED, **ONE_USER, irs_elements=6, irs_rows=2, irs_positions_m=[(0, 0, 0), (0, 0, 1)])
    draws = [draw_problem(scenario, 2, trial) for trial in range(3000)]
    fading = np.array([np.concatenate([draw.irs_to_rx[0], draw.tx_to_irs[:, 0]]) for draw in draws])
    grid = np.array([(column / 4, row / 4) for column in range(3) for row in range(2)])
    assert fading.T @ fading.conj() / len(draws) == pytest.approx(np.kron(np.eye(4), sinc_matrix(grid)), abs=0.07)
    assert abs(fading.T @ fading / len(draws)).max() < 0.08


@pytest.mark.parametrize("spacing", [1e-6, 0.125, 0.5])
def test_the_factor_of_a_dense_surface_gives_the_sinc_matrix(spacing):
    scenario = Scenario(**{**CORRELATED, "irs_spacing_wavelengths": spacing}, irs_elements=400)
    factor = correlation_factor(scenario)
    assert abs(factor @ factor.T - sinc_matrix(element_offsets(scenario))).max() < 2e-8


@pytest.mark.parametrize(("shape", "small", "large"), [({}, 25, 100), ({"irs_rows": 4}, 8, 40)])
def test_a_larger_correlated_surface_extends_a_draw(shape, small, large):
    links = {name: {"gain_db": 0, "rician_factor_db": 3} for name in UNIT_HOPS}
    few, many = (
        draw_problem(Scenario(**CORRELATED, **shape, irs_elements=elements, bs_antennas=antennas, links=links))
        for elements, antennas in ((small, 2), (large, 5))
    )
    assert many.irs_to_rx[:, :small] == pytest.approx(few.irs_to_rx, rel=1e-6)
    assert many.tx_to_irs[:small, :2] == pytest.approx(few.tx_to_irs[:, :2], rel=1e-6)


def offsets_from_centre_m(**keys):
    users = np.concatenate(
        [layout(trial, info_users=128, area_center_m=(20, -5), **keys).groups["info"] for trial in range(50)]
    )
    return users - (20, -5, 0)


def test_users_are_uniform_in_a_disc():
    x_m, y_m, _ = offsets_from_centre_m(area_shape="disc", area_radius_m=10).T
    assert 9.99 < np.hypot(x_m, y_m).max() <= 10
    assert (np.hypot(x_m, y_m) < 5).mean() == pytest.approx(1 / 4, abs=0.02)
    assert (x_m.mean(), y_m.mean()) == pytest.approx((0, 0), abs=0.2)
    assert np.cov(x_m, y_m) == pytest.approx(np.eye(2) * 10**2 / 4, abs=1)


def test_users_are_uniform_in_a_rectangle():
    offsets_m = offsets_from_centre_m(area_shape="rectangle", area_size_m=(30, 70), user_height_m=-20)
    assert offsets_m.min(0) == pytest.approx((-15, -35, -20), abs=0.1)
    assert offsets_m.max(0) == pytest.approx((15, 35, -20), abs=0.1)
    assert offsets_m.var(0) == pytest.approx((30**2 / 12, 70**2 / 12, 0), rel=0.04)


def test_a_coordinate_moves_the_first_node_and_keeps_the_fading():
    places = {"info_positions_m": [(1, 2, 3), (4, 5, 6), (7, 8, 9)], "irs_positions_m": [(0, 1, 2), (3, 4, 5)]}
    moved = layout(**places, info_y_m=0, irs_x_m=-8, irs_z_m=9, energy_positions_m=[(1, 1, 1)], energy_x_m=5)
    assert moved.groups["info"].tolist() == [[1, 0, 3], [4, 5, 6], [7, 8, 9]]
    assert moved.surfaces.tolist() == [[-8, 1, 9], [3, 4, 5]]
    assert moved.groups["energy"].tolist() == [[5, 1, 1]]
    assert np.array_equal(moved.groups["d2d"], layout().groups["d2d"])
    near, far = (draw_problem(Scenario(**places, info_x_m=x_m)).irs_to_rx[0] for x_m in (1, 90))
    assert np.angle(near) == pytest.approx(np.angle(far))
    assert (abs(far) < abs(near)).all()


def test_a_swept_area_carries_its_users_along():
    here, there = layout(area_shape="disc"), layout(area_shape="disc", area_x_m=0)
    assert there.receivers == pytest.approx(here.receivers - (60, 0, 0))


def test_fewer_users_take_the_first_positions():
    assert layout(info_positions_m=[(1, 2, 3), (4, 5, 6)], info_users=1).groups["info"].tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"irs_plane": "yz", "irs_elements": 50}, "use 49 or 64, or give irs_rows"),
        ({"irs_plane": "yz", "irs_elements": 50, "irs_rows": 4}, "does not fill 4 rows"),
        ({"irs_rows": 2}, "give irs_plane too"),
        ({"irs_correlation": "sinc", "irs_elements": 5000}, "at most 4096"),
        ({"info_x_m": 3}, "give info_positions_m too"),
        ({"energy_z_m": 3}, "give energy_positions_m too"),
        ({"info_users": 2, "info_positions_m": [(0, 0, 0)]}, "give that many positions in info_positions_m"),
        ({"d2d_tx_positions_m": [(0, 0, 0)], "d2d_rx_positions_m": [(0, 0, 0)] * 2}, "both ends of each pair"),
    ],
)
def test_a_contradiction_is_refused_with_its_remedy(keys, advice):
    with pytest.raises(ValueError, match=advice):
        Scenario(**keys)
