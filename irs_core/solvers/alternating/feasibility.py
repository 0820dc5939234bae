"""The feasibility phase: raise μ, the least share of its threshold that any receiver gets, until it reaches 1."""

from functools import partial
from typing import NamedTuple

import numpy as np

from irs_core.solvers.alternating.conic import ConicError
from irs_core.solvers.alternating.goals import Goal
from irs_core.solvers.alternating.iterate import Iterate, Network, iterate_at
from irs_core.solvers.alternating.steps import MARGIN, checked_step
from irs_core.solvers.alternating.surface import improve_surface
from irs_core.solvers.alternating.transmit import improve_transmitters
from irs_core.streams import Purpose, Streams, complex_normal
from irs_core.units import Complexes, Reals

# The stand-in for a rate floor, where there is none. Without it w would become 0, where the rate bound is undefined.
_FLOOR_NATS = 0.1
_FLOOR_CUT, _LEAST_FLOOR_NATS = 0.01, 1e-6
_LEAST_BACK_OFF = 100.0
_STALL = 1e-3
_MAX_ROUNDS = 200


class Feasibility(NamedTuple):
    point: Iterate | None
    message: str = ""


def random_start(network: Network, theta: Complexes, streams: Streams) -> Iterate:
    """Return random beams and D2D powers within the budgets, with the time split evenly."""
    layout, rng = network.layout, streams.at(Purpose.SOLVER)
    beams = complex_normal(rng, layout.beams * network.problem.bs_antennas).reshape(layout.beams, -1).T
    beams /= np.linalg.norm(beams, axis=0)
    useful = layout.pairs_need_rate | layout.harvested[layout.beams :]
    point = iterate_at(network, beams, (1 - rng.random(layout.pairs)) * useful, np.ones(len(layout.slots)), theta)

    # η is proportional to the first feasible rate, and a large η holds θ where it is. So start near the floor.
    beams = point.beams.copy()
    beams[:, : layout.info_users] /= np.sqrt(np.maximum(point.info_sinrs / _FLOOR_NATS, _LEAST_BACK_OFF))
    return iterate_at(network, beams, point.p, point.t, theta)


def find_feasible(point: Iterate) -> Feasibility:
    """Search with θ fixed, as the paper does. Where that stalls, lower the floor, and at last let θ move too."""
    network, floor_nats, move_surface = point.network, _FLOOR_NATS, False
    if network.rate_floor and point.worst_rate_nats == 0:
        return Feasibility(None, "no signal reaches an information user")
    if (point.outcomes[network.thresholds > 0] == 0).any():
        return Feasibility(None, "no signal reaches an energy user or a D2D receiver")
    for _ in range(_MAX_ROUNDS):
        if point.feasible:
            return Feasibility(point)
        stand_in = network.is_info & (network.thresholds == 0)
        needs = np.where(stand_in, floor_nats * (point.outcomes > 0), network.thresholds * (1 + 2 * MARGIN))
        before = _share(needs, point)
        try:
            point = _raise_share(point, needs, move_surface)
        except ConicError as error:
            return Feasibility(None, f"a conic solve failed in the search for a feasible point: {error}")
        after = _share(needs, point)
        if point.feasible or after > before * (1 + _STALL):
            continue
        has_beam = point.beam_energies[: network.layout.info_users] > 0
        worst_nats = point.info_rates[has_beam].min(initial=np.inf)
        if stand_in.any() and floor_nats > _LEAST_FLOOR_NATS and 0 < worst_nats < 1.1 * floor_nats * after:
            floor_nats *= _FLOOR_CUT
        elif len(point.theta) and not move_surface:
            move_surface = True
        else:
            break
    if point.feasible:
        return Feasibility(point)
    reached = _share(network.thresholds, point)
    return Feasibility(None, f"the search for a feasible point ended at {reached:.1%} of a threshold")


def _share(needs: Reals, point: Iterate) -> float:
    return float((point.outcomes[needs > 0] / needs[needs > 0]).min())


def _raise_share(point: Iterate, needs: Reals, move_surface: bool) -> Iterate:
    share, everyone = partial(_share, needs), np.ones(len(needs))
    goal = Goal(needs * share(point), everyone)
    point = checked_step(point, partial(improve_transmitters, point, goal), share, share(point))
    if move_surface and not point.feasible:
        goal = Goal(needs * share(point), everyone)
        point = checked_step(point, partial(improve_surface, point, goal, 0.0), share, share(point))
    return point
