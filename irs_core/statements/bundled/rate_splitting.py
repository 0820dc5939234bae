"""Rate splitting with one layer: a common stream for all users, and a private stream for each."""

from typing import Any

import jax.numpy as jnp

from irs_core import sinrs


def rate_splitting(model: Any, goal: str = "sum-rate") -> None:
    """Give user k the rate sₖ·C + log2(1 + SINRₖ), where the shares sₖ add up to 1.

    Each user decodes the common stream first and removes it. So its rate C is the least that any user can decode
    while all private streams disturb it. The common stream has the last beam.
    """
    net = model.problem
    if net.energy_users or net.d2d_pairs or net.user_antennas > 1:
        raise ValueError("it needs energy_users = 0, d2d_pairs = 0 and user_antennas = 1")

    w = model.beams("w", net.info_users + 1)
    received_w, noise_w = abs(model.channel[net.info_rows] @ w) ** 2, model.noise_w[net.info_rows]
    private_w, common_w = received_w[:, :-1], received_w[:, -1]
    common = jnp.log2(1 + common_w / (private_w.sum(1) + noise_w)).min()
    rates = common * model.shares("split", net.info_users) + jnp.log2(1 + sinrs(private_w, noise_w))

    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    model.report(rates_bps_hz=rates, common_rate_bps_hz=common)
    if goal == "sum-rate":
        model.maximize((net.weights * rates).sum(), label="Sum rate", unit="bps/Hz")
    elif goal == "max-min":
        model.maximize(rates.min(), label="Max-min rate", unit="bps/Hz")
    else:
        raise ValueError(f'the option goal must be "sum-rate" or "max-min", not {goal!r}')
