"""The sum capacity of the uplink, in which the users send and the base station receives."""

from typing import Any

import jax.numpy as jnp

from irs_core import log_det_rate


def uplink_sum_rate(model: Any) -> None:
    """Maximise log2 det(I + Σₖ Hₖᵀ·Vₖ·Vₖᴴ·conj(Hₖ) / noise), where Hₖ is user k's rows and Vₖ its precoder.

    The base station reaches this by decoding and removing one user after the other. Each user has the power
    `bs_power_dbm`, and each antenna of the base station has the noise `noise_dbm`.
    """
    net = model.problem
    if net.energy_users or net.d2d_pairs:
        raise ValueError("it has no energy users or D2D pairs: set energy_users = 0 and d2d_pairs = 0")
    if net.user_weights or net.info_rate_min_bps_hz:
        raise ValueError("it gives no rate of a single user: remove user_weights and info_rate_min_bps_hz")
    if model.surface_limit_w is not None:
        raise ValueError('it does not model an active surface: remove surface = "active"')

    users, antennas = net.info_users, net.user_antennas
    uplink = model.channel[net.info_rows].T
    if antennas > 1:  # with one antenna, the full power is always best
        v = model.complex("v", (users, antennas, antennas))  # in units of √budget
        model.at_most("user power", (abs(v) ** 2).sum((1, 2)), 1.0)
        uplink = jnp.einsum("mka,kas->mks", uplink.reshape(-1, users, antennas), v).reshape(uplink.shape)
    sent = net.bs_power_w**0.5 * jnp.eye(users * antennas)
    model.maximize(log_det_rate(uplink, sent, net.noise_w), label="Sum rate", unit="bps/Hz")
