"""The channels of kim2022.toml, whose correlation at the sender the built-in model does not have."""

import numpy as np


def channels(scenario, rng):
    """Each link has a loss of 30 dB at 1 m, the Rician factor 1, and a line of sight of all ones."""

    def link(receivers, senders, offset_m, exponent):
        scattered = rng.normal(size=(receivers, senders, 2)) @ [1, 1j] / np.sqrt(2) @ correlation_root(senders)
        return np.sqrt(1e-3 * np.linalg.norm(offset_m) ** -exponent / 2) * (1 + scattered)

    antennas, elements, surface_m = scenario.bs_antennas, scenario.irs_elements, np.array([10, 10])
    links = {"bs_to_irs": link(elements, antennas, surface_m, 1.5)}
    for group, x_m in (("info", 150), ("eve", 140)):
        position_m = np.array([x_m + rng.normal(), 0])
        links[f"bs_to_{group}"] = link(1, antennas, position_m, 3)
        links[f"irs_to_{group}"] = link(1, elements, position_m - surface_m, 1.5)
    return links


def correlation_root(ports):
    """Return the square root of R[i, j] = sinc(‖uᵢ − uⱼ‖), with uᵢ = (i mod ports/4, ⌊i/4⌋) as the authors have it."""
    index = np.arange(ports)
    places = index % (ports / 4) + 1j * (index // 4)
    values, vectors = np.linalg.eigh(np.sinc(abs(places[:, None] - places)))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
