"""Harvesting from the data signal, at the same time as it is decoded."""

from typing import Any

import jax.numpy as jnp

from irs_core import LinearHarvester, sinrs


def power_splitting(model: Any, goal: str = "max-min") -> None:
    """Maximise the rates while each harvester gets `energy_min_dbm` from the information beams.

    The energy users harvest all that they receive. In a network without any, each information user splits its signal:
    it decodes the share ρ, and harvests the rest. Its own noise is added after the split.
    """
    net = model.problem
    if net.d2d_pairs or net.user_antennas > 1 or not isinstance(net.harvester, LinearHarvester):
        raise ValueError('it needs d2d_pairs = 0, user_antennas = 1 and harvester = "linear"')

    received_w = abs(model.channel @ model.beams("w", net.info_users)) ** 2
    at_users_w, surface_noise_w = received_w[net.info_rows], model.noise_w[net.info_rows] - net.noise_w
    if net.energy_users:
        decoded, collected_w = jnp.ones(net.info_users), received_w[net.energy_rows].sum(1)
    else:
        decoded = model.real("decoded_share", net.info_users, low=0, high=1)
        collected_w = (1 - decoded) * at_users_w.sum(1)
    rates = jnp.log2(1 + sinrs(decoded[:, None] * at_users_w, decoded * surface_noise_w + net.noise_w))
    harvested_w = net.harvest_efficiency * collected_w

    model.at_least("energy", harvested_w, net.energy_min_w)
    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    model.report(rates_bps_hz=rates, harvested_w=harvested_w)
    if goal == "sum-rate":
        model.maximize((net.weights * rates).sum(), label="Sum rate", unit="bps/Hz")
    elif goal == "max-min":
        model.maximize(rates.min(), label="Max-min rate", unit="bps/Hz")
    else:
        raise ValueError(f'the option goal must be "sum-rate" or "max-min", not {goal!r}')
