"""The problem as the rounds see it, and a point of the search. The noise is 1, and so is each power budget."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from irs_core.model.hardware import LinearHarvester
from irs_core.model.problem import Design, Links, Problem, normalize, to_physical
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol, Schedule
from irs_core.solvers.alternating.objectives import RATIOS
from irs_core.solvers.costs import costs_of
from irs_core.units import Complexes, Reals, power_of

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

_LEAST_TIME = 1e-12  # τ = 1/t must stay finite
_LEAST_EFFICIENCY = 1e-30


@dataclass(frozen=True)
class StreamLayout:
    """Who transmits in which slot, and who hears it.

    The *streams* are the information beams, the energy beams and the D2D transmitters, in the order of the rows
    of H(θ), so receiver r's own stream is stream r. A *link* is a receiver whose rate matters.
    """

    schedule: Schedule
    info_users: int
    energy_users: int
    pairs: int
    pairs_need_rate: bool

    @property
    def beams(self) -> int:
        return self.info_users + self.energy_users

    @cached_property
    def links(self) -> Indices:
        return np.concatenate([np.arange(self.info_users), self.beams + np.arange(self.pairs * self.pairs_need_rate)])

    @cached_property
    def slots(self) -> Indices:
        """The slots in which something is asked for. Time given to any other would be wasted."""
        needed = self._scheduled[:, self.links].sum(1) > 0
        needed[ENERGY_SLOT] |= self.energy_users > 0
        return np.flatnonzero(needed)

    @cached_property
    def on(self) -> Flags:
        """(slots, streams): who transmits when."""
        return self._scheduled[self.slots]

    @cached_property
    def serves(self) -> Flags:
        """(links, slots): when a link's own stream is on."""
        return self.on[:, self.links].T

    @cached_property
    def interferes(self) -> Flags:
        """(links, streams): the other streams that a link hears while it is served."""
        heard: Flags = self.serves @ self.on
        heard[np.arange(len(self.links)), self.links] = False
        return heard

    @cached_property
    def beam_leaks(self) -> tuple[Indices, ...]:
        """The beam and the link of each entry of `interferes` that comes from the base station, beam by beam."""
        return np.nonzero(self.interferes[:, : self.beams].T)

    @cached_property
    def harvested(self) -> Flags:
        """(streams,): what the energy users harvest."""
        flags: Flags = self._scheduled[ENERGY_SLOT] & (self.energy_users > 0)
        return flags

    @cached_property
    def bs_rests(self) -> Flags:
        """(slots,): time that is taken out of the base station's budget."""
        return np.array([self.schedule.budgets_follow_time and not self.schedule.slots[s].beams for s in self.slots])

    @cached_property
    def pairs_budgeted(self) -> Flags:
        """(slots,): the slot whose time multiplies a pair's power in its budget, if there is one."""
        return np.array([self.schedule.budgets_follow_time and self.schedule.slots[s].d2d_on for s in self.slots])

    def pair_time(self, t: Reals) -> float:
        """Return what multiplies a pair's power in its budget."""
        return float(t @ self.pairs_budgeted) or 1.0

    @cached_property
    def _scheduled(self) -> Flags:
        kinds = [(slot.beams == "info", slot.beams == "energy", slot.d2d_on) for slot in self.schedule.slots]
        return np.repeat(kinds, [self.info_users, self.energy_users, self.pairs], axis=1)


_shared_layout = lru_cache(maxsize=64)(StreamLayout)


def layout_of(problem: Problem, protocol: Protocol) -> StreamLayout:
    sizes = problem.info_users, problem.energy_users, problem.d2d_pairs
    return _shared_layout(SCHEDULES[protocol], *sizes, problem.d2d_pairs > 0 and problem.d2d_rate_min_bps_hz > 0)


class NormalizedNetwork:
    """A problem in normalised units. Its *outcomes* are each link's rate in nats, then each energy user's harvest."""

    def __init__(self, problem: Problem, protocol: Protocol, objective: str = "max-min") -> None:
        normalized = normalize(problem)
        self.problem = problem
        self.protocol = protocol
        self.objective = objective
        self.ratio = RATIOS[objective](problem)
        self.layout: StreamLayout = layout_of(problem, protocol)
        self.paths: Links = normalized.links
        self.surface_output = np.zeros((0, problem.direct.shape[1]), np.complex128)  # ‖this·x‖² adds to the cost
        output = problem.surface.amplifier(problem.tx_to_irs, np.zeros(0, np.complex128))
        if output and (price_per_w := costs_of(problem, objective).surface / output.power_w):
            budgets_w = np.repeat([problem.bs_power_w, problem.d2d_power_w], [problem.bs_antennas, problem.d2d_pairs])
            self.surface_output = np.linalg.qr(output.gains * np.sqrt(price_per_w * budgets_w))[1].astype(np.complex128)
            self.ratio = self.ratio._replace(fixed_cost=self.ratio.fixed_cost + price_per_w * output.noise_w)
        counts = [problem.info_users, len(self.layout.links) - problem.info_users, problem.energy_users]
        self.rate_floor = normalized.info_rate_min_nats
        self.thresholds = np.repeat([self.rate_floor, normalized.d2d_rate_min_nats, normalized.energy_min], counts)
        self.is_info = np.repeat([True, False, False], counts)

    def channel(self, theta: Complexes) -> Complexes:
        """Return H(θ) = direct + irs_to_rx·diag(θ)·tx_to_irs, (R, M + K), for a noise and budgets of 1."""
        return self.paths.direct + (self.paths.irs_to_rx * theta) @ self.paths.tx_to_irs

    @property
    def harvests_linearly(self) -> bool:
        return isinstance(self.problem.harvester, LinearHarvester)

    @cached_property
    def least_energy(self) -> float:
        """The received power × time, over the noise, that meets the threshold at the harvester's best efficiency."""
        problem = self.problem
        efficiency = problem.harvester.most_efficiency(problem.bs_power_w, problem.harvest_efficiency)
        return problem.energy_min_w / (max(efficiency, _LEAST_EFFICIENCY) * problem.noise_w)

    def harvest(self, received: Reals) -> Reals:
        """Return the harvester's output for each received power, over `harvest_efficiency` × the noise."""
        if self.harvests_linearly:
            return received
        efficiency, noise_w = self.problem.harvest_efficiency, self.problem.noise_w
        return self.problem.harvester.harvested_w(received * noise_w, 1.0, efficiency) / (efficiency * noise_w)

    def harvest_elasticity(self, received: Reals) -> Reals | float:
        """Return ∂ ln harvest / ∂ ln received."""
        if self.harvests_linearly:
            return 1.0
        above, below = (self.harvest(received * np.exp(step)) + 1e-300 for step in (1e-5, -1e-5))
        elasticities: Reals = np.log(above / below) / 2e-5
        return elasticities


@dataclass(frozen=True, eq=False)
class Iterate:
    network: NormalizedNetwork
    beams: Complexes  # (M, beams): w, then v
    p: Reals  # (K,)
    t: Reals  # (slots,), those of the layout
    theta: Complexes  # (N,), in the unit disc
    channel: Complexes  # H(θ)
    amplitudes: Complexes  # (receivers, streams)
    signal: Reals  # (links,): the paper's x
    disturbance: Reals  # (links, slots): interference plus noise, the paper's y or ψ
    outcomes: Reals

    @property
    def info_rates(self) -> Reals:
        return self.outcomes[: self.network.layout.info_users]

    @property
    def info_sinrs(self) -> Reals:
        return (self.signal / self.disturbance[:, INFO_SLOT])[: self.network.layout.info_users]

    @property
    def worst_rate_nats(self) -> float:
        return float(self.info_rates.min())

    @cached_property
    def beam_energies(self) -> Reals:
        """Each beam's power times its slot's time."""
        layout = self.network.layout
        energies: Reals = (self.t @ layout.on[:, : layout.beams]) * power_of(self.beams).sum(0)
        return energies

    @property
    def mean_power(self) -> float:
        return float(self.beam_energies.sum())

    @cached_property
    def cost(self) -> float:
        """The objective's denominator, with what the streams make an active surface send."""
        network, antennas = self.network, len(self.beams)
        cost = network.ratio.fixed_cost + network.ratio.price * self.mean_power
        if len(output := network.surface_output):
            streams = np.hstack([output[:, :antennas] @ self.beams, output[:, antennas:] * np.sqrt(self.p)])
            cost += float(self.t @ network.layout.on @ power_of(streams).sum(0))
        return cost

    @property
    def cost_share(self) -> float:
        """∂ ln cost / ∂ ln P, for the base station's mean power P."""
        return self.network.ratio.price * self.mean_power / self.cost

    @cached_property
    def value(self) -> float:
        """The objective, in the form of its `Ratio`: positive, and more is better."""
        return self.network.ratio.benefit(self.info_rates) / self.cost

    @property
    def feasible(self) -> bool:
        return bool((self.outcomes >= self.network.thresholds).all())

    def design(self) -> Design:
        layout = self.network.layout
        t = np.zeros(len(layout.schedule.slots))
        t[layout.slots] = self.t
        w, v = np.hsplit(self.beams, [layout.info_users])
        return to_physical(self.network.problem, Design(w, v, self.p, t, self.theta))


def iterate_at(network: NormalizedNetwork, beams: Complexes, p: Reals, t: Reals, theta: Complexes) -> Iterate:
    """Return the point with these variables, scaled back where they exceed a budget, as rounding can make them.

    A link's rate is Σ t·ln(1 + signal / disturbance) over the slots that serve it, in nats. A harvest is the energy
    slot's time × the harvester's output for all that the user receives then.
    """
    layout, antennas = network.layout, len(beams)
    beams, p, t = _within_budgets(layout, beams, p, t)
    theta = theta / np.maximum(np.abs(theta), 1)
    channel = network.channel(theta)
    amplitudes = np.concatenate([channel[:, :antennas] @ beams, channel[:, antennas:] * np.sqrt(p)], axis=1)
    received = power_of(amplitudes)
    signal = received[layout.links, layout.links]
    disturbance = (received[layout.links] * layout.interferes) @ layout.on.T + 1
    outcomes = (np.log1p(signal[:, None] / disturbance) * layout.serves) @ t
    if layout.energy_users:
        harvests = t[ENERGY_SLOT] * network.harvest(received[network.problem.energy_rows] @ layout.harvested)
        outcomes = np.concatenate([outcomes, harvests])
    return Iterate(network, beams, p, t, theta, channel, amplitudes, signal, disturbance, outcomes)


def iterate_from(network: NormalizedNetwork, design: Design) -> Iterate:
    """Return the point of a design in watts."""
    problem = network.problem
    beams = np.hstack([design.w, design.v], dtype=np.complex128) / np.sqrt(problem.bs_power_w)
    return iterate_at(network, beams, design.p / problem.d2d_power_w, design.t[network.layout.slots], design.theta)


def _within_budgets(layout: StreamLayout, beams: Complexes, p: Reals, t: Reals) -> tuple[Complexes, Reals, Reals]:
    """Scale down until Σt ≤ 1, each ‖beam‖² ≤ 1, Σ t·‖beam‖² ≤ the base station's time, and p × a pair's time ≤ 1."""
    t = np.maximum(t, _LEAST_TIME)
    t = t / max(t.sum(), 1)
    beam_times = t @ layout.on[:, : layout.beams]
    powers = power_of(beams).sum(0)
    excess = np.maximum(powers, 1)
    excess *= max(beam_times @ (powers / excess) / (1 - t @ layout.bs_rests), 1)
    return beams / np.sqrt(excess), np.minimum(np.maximum(p, 0), 1 / layout.pair_time(t)), t


def reciprocal(values: Reals) -> Reals:
    """Return 1/values, and 0 for the signal or rate of a receiver that nothing reaches."""
    return 1 / np.where(values > 0, values, np.inf)
