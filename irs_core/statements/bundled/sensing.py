"""Sensing and communication at once: light up targets while the users keep their rates."""

from typing import Any

import jax.numpy as jnp

from irs_core import sinrs


def sensing(model: Any) -> None:
    """Maximise the least power that reaches a receiver of the group `target`, from all beams together.

    Each user keeps the rate `info_rate_min_bps_hz`. The users' beams come first. The others serve only the targets,
    and they disturb the users.
    """
    net = model.problem
    if net.energy_users or net.d2d_pairs or net.user_antennas > 1:
        raise ValueError("it needs energy_users = 0, d2d_pairs = 0 and user_antennas = 1")
    if not (targets := net.groups["target"]).count:
        raise ValueError("it needs a target: set count to at least 1 under [receivers.target]")

    w = model.beams("w", net.info_users + min(targets.count, net.bs_antennas))
    received_w = abs(model.channel @ w) ** 2
    rates = jnp.log2(1 + sinrs(received_w[net.info_rows], model.noise_w[net.info_rows]))
    on_targets_w = received_w[net.rows["target"]].reshape(targets.count, -1).sum(1)

    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    model.report(rates_bps_hz=rates, target_powers_w=on_targets_w)
    model.maximize(on_targets_w.min(), label="Least power on a target", unit="W")
