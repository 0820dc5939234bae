"""Starts that are made from the channels.

Where the pairs share the base station's time, the rounds cannot leave the *regime* in which they begin: which D2D
receivers the beams null, in which slot, and how loud the pairs are. So each likely regime gets a start.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.alternating.iterate import Iterate, Network, iterate_at
from irs_core.solvers.alternating.uplink import design_uplink, mmse_filters
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes, Reals, power_of

_LEAST_STARTS = 4
_FITTING_PASSES = 8
_HEADROOM = 1.1  # a start aims this far above each threshold
_FLOOR_HEADROOM = 1.01
_MOST_RAISE, _MOST_NATS = 10.0, 100.0
_UNSERVED = 1e-4  # of the strongest user's uplink power
_FAINT = 1e-9  # a pair's power before it is fitted
_PAIRS_TIME = 0.3  # the least energy slot, when some pairs get their rate in it
_COMFORTABLE_TIME, _COMFORTABLE_COST = 0.7, 0.05
_MOST_TIME = 0.95
_LEAST_TIME = 1e-6
_TINY = 1e-100


class Regime(NamedTuple):
    info_nulls: tuple[int, ...]  # the D2D receivers that the information beams null, as rows of H(θ)
    energy_nulls: tuple[int, ...]  # the other D2D receivers that hear the base station; the energy beams null them


def informed_starts(network: Network, theta: Complexes, streams: Streams) -> Iterator[Iterate]:
    """Yield a start for each regime. Where regimes are few, the first is tried again from other random phases."""
    likely = regimes(network, theta)
    for regime in likely:
        yield informed_start(network, regime, theta)
    for attempt in range(len(likely), _LEAST_STARTS if len(theta) else 0):
        angles = 2 * np.pi * streams.at(Purpose.SOLVER, attempt).random(len(theta))
        yield informed_start(network, likely[0], np.exp(1j * angles))


def regimes(network: Network, theta: Complexes) -> list[Regime]:
    """Return the likely regimes. In the first, each antenna that the information users leave spare makes one null."""
    pairs = _by_cost_of_null(network, theta)
    spare = max(network.problem.bs_antennas - network.layout.info_users, 0)
    orders = pairs, pairs[1:] + pairs[:1], pairs[-1:] + pairs[:-1]
    choices = [*(order[:spare] for order in orders), [], pairs]
    return list(dict.fromkeys(Regime(tuple(sorted(each)), tuple(sorted({*pairs} - {*each}))) for each in choices))


def _by_cost_of_null(network: Network, theta: Complexes) -> list[int]:
    """Return the rows of the D2D receivers that hear the information beams, the cheapest to null first.

    With E the error matrix of all receivers together, leaving out receiver r lowers user k's error by |Eₖᵣ|²/Eᵣᵣ.
    """
    layout, users = network.layout, network.layout.info_users
    rows = layout.links[users:][layout.interferes[users:, 0]]
    errors = mmse_filters(network.channel(theta)[np.r_[:users, rows], : network.problem.bs_antennas]).errors
    savings = power_of(errors[:users, users:]).sum(0) / errors.diagonal().real[users:]
    return [int(row) for row in rows[np.argsort(savings, kind="stable")]]


def informed_start(network: Network, regime: Regime, theta: Complexes) -> Iterate:
    """Return a point in this regime that meets the thresholds where a few passes over p and t can arrange it."""
    layout, problem = network.layout, network.problem
    theta, powers, info_beams = design_uplink(network, regime.info_nulls, theta)
    if network.aim.weights is not None and not network.rate_floor:
        info_beams = np.where(powers > _UNSERVED * powers.max(), info_beams, 0)
    channel = network.channel(theta)[:, : problem.bs_antennas]
    energy_beams = np.zeros((problem.bs_antennas, layout.energy_users), np.complex128)
    for user, row in enumerate(range(layout.info_users, layout.beams)):
        energy_beams[:, [user]] = mmse_filters(channel[[row, *regime.energy_nulls]]).directions(1)
    beams = np.hstack([info_beams, energy_beams])
    useful = layout.pairs_need_rate | layout.harvested[layout.beams :]
    p = np.where(useful, 1.0 if layout.pairs_budgeted.any() else _FAINT, 0.0)
    t = np.full(len(layout.slots), 0.1)
    t[INFO_SLOT] = 1 - t[1:].sum()
    point = iterate_at(network, beams, p, t, theta)
    for _ in range(_FITTING_PASSES):
        point = iterate_at(
            network, _raised_to_floor(point) if network.rate_floor else beams, *_fitted(point, regime), theta
        )
    return point


def leaves_no_doubt(start: Iterate) -> bool:
    """Say whether the first regime's start is so comfortable that other starts are not worth their time.

    It is if it meets every threshold, has an antenna for each receiver of the information beams, and spends little
    on the energy users: little time, and little of the objective's cost. Otherwise louder pairs might feed them.
    """
    network, layout = start.network, start.network.layout
    receivers = layout.info_users + layout.interferes[layout.info_users :, 0].sum()
    if not start.feasible or receivers > network.problem.bs_antennas or not start.mean_power:
        return False
    info_time = start.t[INFO_SLOT] / (1 - start.t @ layout.bs_rests)
    energy_share = start.beam_energies[layout.info_users :].sum() / start.mean_power
    energy_cost = energy_share * network.aim.cost_share(start.mean_power)
    return bool(info_time >= _COMFORTABLE_TIME and energy_cost <= _COMFORTABLE_COST)


def _raised_to_floor(point: Iterate) -> Complexes:
    """Return the beams, with the power of each user below the rate floor multiplied by the SINR that it lacks."""
    needed = np.expm1(min(_FLOOR_HEADROOM * point.network.rate_floor / point.t[INFO_SLOT], _MOST_NATS))
    beams = point.beams.copy()
    beams[:, : len(point.info_sinrs)] *= np.sqrt(np.clip(needed / (point.info_sinrs + _TINY), 1, _MOST_RAISE))
    return beams


def _fitted(point: Iterate, regime: Regime) -> tuple[Reals, Reals]:
    """Return p and t, each scaled by how far the outcomes that it serves are from their thresholds."""
    network, layout = point.network, point.network.layout
    wanted = _HEADROOM * network.thresholds / (point.outcomes + _TINY)
    _, for_pairs, for_energy = np.split(wanted, [layout.info_users, len(layout.links)])
    p, t = point.p, point.t.copy()
    if layout.pairs_need_rate and layout.pairs_budgeted.any():
        t[layout.pairs_budgeted] *= for_pairs.max()
        p = p * for_pairs
        p = p / (p.max() * t[layout.pairs_budgeted].clip(_LEAST_TIME, 1) + _TINY)
    elif layout.pairs_need_rate:
        p = p * for_pairs ** np.where(for_pairs < 2, 1.5, 1)  # near its threshold, a rate grows more slowly than p
    if ENERGY_SLOT in layout.slots:
        least_time = _PAIRS_TIME if regime.energy_nulls else _LEAST_TIME
        t[ENERGY_SLOT] = max(t[ENERGY_SLOT] * for_energy.max(initial=0), least_time)
    t[1:] *= _MOST_TIME / max(t[1:].sum(), _MOST_TIME)
    t[INFO_SLOT] = 1 - t[1:].sum()
    return p, t
