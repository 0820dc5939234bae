"""The secrecy rate, with artificial noise that disturbs the eavesdroppers."""

from typing import Any

import jax.numpy as jnp

from irs_core import log_det_rate


def secrecy_rate(model: Any, artificial_noise: bool = True) -> None:
    """Maximise minₖ (Rₖ − maxₑ Rₑₖ): the worst user's rate beyond what any receiver of the group `eve` overhears.

    A user has one stream for each of its antennas, and all other beams disturb it. An eavesdropper is disturbed only
    by the artificial noise, since it may be able to remove the other users' streams.
    """
    net = model.problem
    if net.energy_users or net.d2d_pairs:
        raise ValueError("it has no energy users or D2D pairs: set energy_users = 0 and d2d_pairs = 0")
    if not (eves := net.groups["eve"]).count:
        raise ValueError("it needs an eavesdropper: set count to at least 1 under [receivers.eve]")
    if model.surface_limit_w is not None and max(net.user_antennas, eves.antennas) > 1:
        raise ValueError("with an active surface, each user and each eavesdropper must have one antenna")

    streams = min(net.user_antennas, net.bs_antennas)
    data_beams = net.info_users * streams
    noise_beams = min(eves.count * eves.antennas, net.bs_antennas) if artificial_noise else 0
    w = model.beams("w", data_beams + noise_beams)

    def rate(group: str, receiver: int, beams: Any, interference: Any) -> Any:
        antennas = net.groups[group].antennas
        first = net.rows[group].start + receiver * antennas
        rows = slice(first, first + antennas)
        return log_det_rate(model.channel[rows], beams, model.noise_w[rows], interference)

    own_rates, leaks = [], []
    for user in range(net.info_users):
        before, own, after = jnp.split(w, [user * streams, (user + 1) * streams], axis=1)
        own_rates.append(rate("info", user, own, jnp.hstack([before, after])))
        leaks.append(jnp.array([rate("eve", eve, own, w[:, data_beams:]) for eve in range(eves.count)]).max())
    rates = jnp.array(own_rates)
    secret = rates - jnp.array(leaks)

    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    model.report(rates_bps_hz=rates, secrecy_rates_bps_hz=jnp.maximum(secret, 0))
    model.maximize(secret.min(), label="Secrecy rate", unit="bps/Hz")
