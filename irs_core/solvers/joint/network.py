"""A problem as the compiled code sees it: its data, the layout of its variables, and room for one point's values.

docs/joint-solver.md derives the formulation. Receivers are rows, as in `Problem`. Sources are what a receiver can hear:
the information beams, then the energy beams, then the D2D transmitters.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.model.normalized import normalize
from irs_core.model.problem import Problem
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.units import Complexes, Reals, power_of

Indices = NDArray[np.int64]


class BeamGroup(NamedTuple):
    """Beams uₗ = B⁻¹ Σⱼ cₗⱼ aⱼᴴ, where B = I + Σₛ λₛ aₛᴴaₛ; j runs over `targets` and s over `avoided`."""

    first_source: int
    weights_at: int  # where log λ starts in x
    mixing_at: int  # where the pairs (Re c, Im c) start in x; −1 if c is the identity
    targets: Indices
    avoided: Indices
    rows: Indices  # all who hear these beams
    weights: Reals  # λ
    mixing: Complexes  # c, (beams, targets)
    factor: Complexes  # of B, (M, M)
    beams: Complexes  # u, (beams, M)
    inverse_norms: Reals  # 1 / ‖uₗ‖²
    amplitudes: Complexes  # aᵣ uₗ, (R, beams)
    solved_beams: Complexes  # B⁻¹ uₗ, (beams, M)
    scratch: Complexes  # (2, M)


class Sizes(NamedTuple):
    """x is the N phase angles, the time logits, each source's log power, and then each group's own variables."""

    antennas: int
    elements: int
    info_users: int
    energy_users: int
    receivers: int
    pairs: int
    first_pair: int  # among the sources
    times_at: int
    powers_at: int
    variables: int
    constraints: int


class Network(NamedTuple):
    size: Sizes
    direct: Complexes
    irs_to_rx: Complexes
    tx_to_irs: Complexes
    tx_to_irs_planes: Reals  # real and imaginary parts, (2, M + K, N), for loops along the elements
    mean_gains: Reals  # E‖aᵣ‖² over random phases: the unit of λ and c
    floors: Reals  # each receiver's threshold; 1 for an information user
    slot_used: NDArray[np.bool_]
    active: NDArray[np.bool_]  # (slots, sources): who transmits when
    pair_budget_slot: int  # the slot over which a pair may spend its whole budget; −1 if none
    info: BeamGroup
    energy: BeamGroup
    # The point last evaluated:
    theta: Complexes
    channel: Complexes
    times: Reals
    powers: Reals
    received: Reals  # (R, sources)
    interference: Reals  # with the noise, (R, slots)
    slot_rates: Reals  # ln(1 + SINR), (R, slots)
    totals: Reals  # each receiver's rate in nats, or its harvest
    # Derivatives of one constraint, by:
    by_received: Reals
    by_log_time: Reals
    by_channel: Complexes
    by_element: Reals  # scratch, (4, N)


def build_network(problem: Problem, protocol: Protocol) -> Network:
    schedule, scaled = SCHEDULES[protocol], normalize(problem)
    slots, antennas, users, harvesters = schedule.slots, problem.bs_antennas, problem.info_users, problem.energy_users
    # With no threshold, the pairs' receivers drop out, and their transmitters too unless somebody can harvest them.
    served_pairs = problem.d2d_pairs if problem.d2d_rate_min_bps_hz > 0 else 0
    pairs = problem.d2d_pairs if served_pairs or (harvesters and slots[ENERGY_SLOT].d2d_on) else 0
    receivers, ports, elements = users + harvesters + served_pairs, antennas + pairs, problem.irs_elements
    direct = np.ascontiguousarray(scaled.links.direct[:receivers, :ports])
    irs_to_rx, tx_to_irs = scaled.links.irs_to_rx[:receivers], np.ascontiguousarray(scaled.links.tx_to_irs[:, :ports])

    energy_beams = min(energy_rank(harvesters), antennas)
    kinds = ["info"] * users + ["energy"] * energy_beams + ["d2d"] * pairs
    active = np.array([[kind == slot.beams or (kind == "d2d" and slot.d2d_on) for kind in kinds] for slot in slots])
    info_rows, energy_rows = list(range(users)), list(range(users, users + harvesters))
    pair_rows = list(range(users + harvesters, receivers))
    powers_at = elements + len(slots)
    info_avoids = info_rows + pair_rows * slots[INFO_SLOT].d2d_on
    energy_avoids = pair_rows * (slots[ENERGY_SLOT].d2d_on and harvesters > 0)
    info_at = powers_at + len(kinds)
    energy_at = info_at + len(info_avoids)
    mixing_at = energy_at + len(energy_avoids)
    variables = 4 * math.ceil((mixing_at + 2 * energy_beams * harvesters) / 4)  # padded for `dot`
    constraints = receivers + 2 + users + pairs

    def group(first: int, beams: int, weights_at: int, mixing_at: int, aims: list[int], avoids: list[int]) -> BeamGroup:
        return BeamGroup(
            first,
            weights_at,
            mixing_at,
            np.array(aims, np.int64),
            np.array(avoids, np.int64),
            np.array(sorted({*aims, *avoids}), np.int64),
            np.zeros(len(avoids)),
            np.eye(beams, len(aims), dtype=np.complex128),
            _complexes(antennas, antennas),
            _complexes(beams, antennas),
            np.zeros(beams),
            _complexes(receivers, beams),
            _complexes(beams, antennas),
            _complexes(2, antennas),
        )

    gains = power_of(direct[:, :antennas]).sum(1) + power_of(irs_to_rx) @ power_of(tx_to_irs[:, :antennas]).sum(1)
    return Network(
        Sizes(
            antennas,
            elements,
            users,
            harvesters,
            receivers,
            pairs,
            users + energy_beams,
            elements,
            powers_at,
            variables,
            constraints,
        ),
        direct,
        irs_to_rx,
        tx_to_irs,
        np.array([tx_to_irs.real.T, tx_to_irs.imag.T], order="C"),
        np.where(gains > 0, gains, 1.0),
        np.array([1.0] * users + [scaled.energy_min] * harvesters + [scaled.d2d_rate_min_nats] * served_pairs),
        np.array([sources.any() for sources in active]),
        active,
        next(index for index, slot in enumerate(slots) if slot.d2d_on) if schedule.budgets_follow_time else -1,
        group(0, users, info_at, -1, info_rows, info_avoids),
        group(users, energy_beams, energy_at, mixing_at, energy_rows, energy_avoids),
        _complexes(elements),
        _complexes(receivers, ports),
        np.zeros(len(slots)),
        np.zeros(len(kinds)),
        np.zeros((receivers, len(kinds))),
        np.zeros((receivers, len(slots))),
        np.zeros((receivers, len(slots))),
        np.zeros(receivers),
        np.zeros(len(kinds)),
        np.zeros(len(slots)),
        _complexes(receivers, ports),
        np.zeros((4, elements)),
    )


def energy_rank(energy_users: int) -> int:
    """Only the beams' covariance matters, and with E harvest constraints a best one has a rank of about √E."""
    return min(energy_users, 1) if energy_users <= 2 else math.ceil(math.sqrt(energy_users))


def _complexes(*shape: int) -> Complexes:
    return np.zeros(shape, np.complex128)
