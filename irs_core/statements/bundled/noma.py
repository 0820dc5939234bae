"""Non-orthogonal multiple access (NOMA): a user decodes and removes the streams of all weaker users."""

from typing import Any

import jax.numpy as jnp


def noma(model: Any, goal: str = "sum-rate") -> None:
    """Give stream k the least rate at which user k and all stronger users decode it.

    The streams of the stronger users disturb it. A user's strength is ‖its row of H(θ)‖², so the order of decoding
    follows the surface. Of two equal users, the later one counts as the stronger.
    """
    net = model.problem
    if net.energy_users or net.d2d_pairs or net.user_antennas > 1:
        raise ValueError("it needs energy_users = 0, d2d_pairs = 0 and user_antennas = 1")

    channel, noise_w = model.channel[net.info_rows], model.noise_w[net.info_rows]
    received_w = abs(channel @ model.beams("w", net.info_users)) ** 2  # (users, streams)
    gains, users = (abs(channel) ** 2).sum(1), jnp.arange(net.info_users)
    # stronger[i, k] says whether user i is stronger than user k.
    stronger = jnp.where(gains[:, None] == gains, users[:, None] > users, gains[:, None] > gains)
    decodable = jnp.log2(1 + received_w / (received_w @ stronger + noise_w[:, None]))
    rates = jnp.where(stronger, decodable, decodable.diagonal()).min(0)

    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    model.report(rates_bps_hz=rates)
    if goal == "sum-rate":
        model.maximize((net.weights * rates).sum(), label="Sum rate", unit="bps/Hz")
    elif goal == "max-min":
        model.maximize(rates.min(), label="Max-min rate", unit="bps/Hz")
    else:
        raise ValueError(f'the option goal must be "sum-rate" or "max-min", not {goal!r}')
