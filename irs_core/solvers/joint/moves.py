"""The regimes next to a local optimum's own."""

from collections.abc import Iterator

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT
from irs_core.solvers.joint.starts import IN_ENERGY_SLOT, IN_INFO_SLOT, NEVER, Regime, Starts
from irs_core.units import Reals

_SHIELDED = 1e-2  # a leak over what a beam in a random direction would leak
_SERVED = 1e-2  # a user's rate over the best user's
_QUIET = 0.3


def regime_at(starts: Starts, x: Reals) -> Regime:
    """Read the regime off a point."""
    net, shape = starts.net, starts.shape
    starts.form.evaluate(x)
    shielded, loudness = [], []
    for pair in range(shape.pairs if starts.shape.pairs_hear_beams else 0):
        row, users = starts.first_pair_row + pair, shape.info_users
        unshielded = _SHIELDED * starts.gains[row] / shape.antennas
        in_info_slot = net.received[row, :users].sum() < unshielded * net.info_power
        in_energy_slot = net.received[row, users : net.first_pair].sum() < unshielded * net.energy_power
        shielded.append(IN_INFO_SLOT if in_info_slot else IN_ENERGY_SLOT if in_energy_slot else NEVER)
        level = 1 - x[net.powers_at + net.first_pair + pair] / min(starts.quiet_log_power(pair, 1.0), -1e-9)
        loudness.append(min(level, 1.0) if level > _QUIET else 0.0)
    rates = net.totals[: shape.info_users]
    return Regime(
        shielded or [NEVER] * shape.pairs,
        loudness or [1.0] * shape.pairs,
        min(max(net.times[ENERGY_SLOT], 0.1), 0.9),
        np.flatnonzero(rates >= _SERVED * rates.max()).tolist() if starts.may_drop_users else None,
    )


def neighbours(starts: Starts, centre: Regime) -> list[Regime]:
    """Return the regimes that differ in one pair's role or in one user, or in which two trade places."""
    found = [*_other_roles(starts, centre), *_other_users(starts, centre)]
    return [found[index] for index in starts.rng.permutation(len(found))]


def _other_roles(starts: Starts, centre: Regime) -> Iterator[Regime]:
    pairs = range(starts.shape.pairs if starts.shape.pairs_hear_beams else 0)

    def changed(shielded: dict[int, int]) -> Regime:
        return centre._replace(
            shielded=[shielded.get(pair, centre.shielded[pair]) for pair in pairs],
            loudness=[0.0 if pair in shielded else centre.loudness[pair] for pair in pairs],
        )

    for pair in pairs:
        for when in (IN_INFO_SLOT, IN_ENERGY_SLOT):
            if when != centre.shielded[pair] or centre.loudness[pair]:
                yield changed({pair: when})
        for other in range(pair):
            if centre.shielded[other] != centre.shielded[pair]:
                yield changed({pair: centre.shielded[other], other: centre.shielded[pair]})


def _other_users(starts: Starts, centre: Regime) -> Iterator[Regime]:
    if centre.served is None:
        return
    served = set(centre.served)
    for user in range(starts.shape.info_users):
        if 0 < len(served ^ {user}) <= max(starts.shape.antennas, len(served)):
            yield centre._replace(served=sorted(served ^ {user}))
        if user not in served:
            yield from (centre._replace(served=sorted(served ^ {user, other})) for other in served)
