"""The Python face of the compiled ascent: points in, judged points and designs out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from irs_core.model.normalized import to_physical
from irs_core.model.problem import Design, Problem
from irs_core.model.protocol import Protocol
from irs_core.solvers.joint.ascent import Ascent, ascend, new_ascent, with_frozen_phases
from irs_core.solvers.joint.constraints import compute_values
from irs_core.solvers.joint.network import BeamGroup, build_network
from irs_core.solvers.joint.starts import with_shallower_nulls
from irs_core.solvers.solution import Search
from irs_core.units import NATS_PER_BIT, Complexes, Reals

_ACCEPTED_VIOLATION = 1e-8
_STEPS_OF_A_LEG = 100
_WORTH_REFINING = 0.1  # below the best so far, in log rate
_MAX_LEGS = 10
_LEAST_GAIN_OF_A_LEG = 1e-3


@dataclass(frozen=True, eq=False)
class Summit:
    """Where one ascent ended."""

    x: Reals
    log_rate: float  # of the worst user's nats; −inf unless the point is feasible
    violation: float  # 0 if it is
    converged: bool
    log_rates: Reals  # on the way
    weights: Reals  # about the multipliers

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def rate_bps_hz(self) -> float:
        return math.exp(self.log_rate) / NATS_PER_BIT

    def lead_over(self, other: "Summit") -> float:
        """Return about the relative gain in rate or, if neither point is feasible, the violation removed."""
        return self.log_rate - other.log_rate if self.feasible or other.feasible else other.violation - self.violation


class Climber:
    def __init__(self, problem: Problem, protocol: Protocol, move_phases: bool = True) -> None:
        self.problem, self.protocol = problem, protocol
        self.net = build_network(problem, protocol)
        self.work = new_ascent(self.net) if move_phases else with_frozen_phases(new_ascent(self.net), self.net)
        self.steps = 0

    def climb(self, start: Reals, rival: Summit | None = None) -> Summit:
        to_beat = rival.log_rate if rival else -math.inf
        summit = self._climb_in_legs(start, to_beat)
        if summit.log_rate > to_beat - _WORTH_REFINING and summit.feasible:
            self._evaluate(summit.x)
            if (start_again := with_shallower_nulls(summit.x, self.net)) is not None:
                refined = self._climb_in_legs(start_again, to_beat)
                return refined if refined.lead_over(summit) > 0 else summit
        return summit

    def _climb_in_legs(self, start: Reals, to_beat: float) -> Summit:
        """Go on until the steps converge or a whole leg gains little."""
        best = self._leg(start, to_beat)
        for _ in range(_MAX_LEGS - 1):
            if best.converged:
                break
            further = self._leg(best.x, to_beat)
            gain = further.lead_over(best)
            if gain > 0:
                best = replace(further, log_rates=np.concatenate([best.log_rates, further.log_rates[1:]]))
            if gain < max(_LEAST_GAIN_OF_A_LEG, (to_beat - best.log_rate) / 4 if best.feasible else 0):
                return replace(best, converged=True)
        return best

    def _leg(self, start: Reals, to_beat: float) -> Summit:
        summit = self._ascend(self.work, start, to_beat)
        if summit.converged or self.work.model.frozen == self.net.size.elements:
            return summit
        # A null that the surface makes is a narrow, curved valley, in which steps crawl and stray from the constraints.
        # With the phases held, the rest is well conditioned and finds its way back.
        held = self._ascend(with_frozen_phases(self.work, self.net), summit.x, -math.inf)
        joined = replace(held, converged=False, log_rates=np.concatenate([summit.log_rates, held.log_rates[1:]]))
        return joined if held.lead_over(summit) > 0 else summit

    def _ascend(self, work: Ascent, start: Reals, to_beat: float) -> Summit:
        x, trace = start.copy(), np.empty(_STEPS_OF_A_LEG + 1)
        log_rate, violation, steps, converged = ascend(self.net, work, x, to_beat, trace[:-1])
        self.steps += steps
        trace[steps] = log_rate
        if violation <= _ACCEPTED_VIOLATION and math.isfinite(log_rate):
            violation = 0.0
        else:
            log_rate, violation = -math.inf, min(max(violation, _ACCEPTED_VIOLATION), 1e300)
        return Summit(x, log_rate, violation, converged, trace[: steps + 1], work.weights.copy())

    def report(self, summit: Summit) -> Search:
        if not summit.feasible:
            shortfall_db = 10 * summit.violation / math.log(10)
            message = f"no start met every constraint; the best stayed {shortfall_db:.2g} dB short of one"
            return Search(None, self.steps, converged=False, message=message)
        trace = tuple((np.exp(summit.log_rates) / NATS_PER_BIT).tolist())
        message = "" if summit.converged else f"the best start stopped after {len(trace) - 1} steps, before it settled"
        return Search(self.design(summit.x), self.steps, summit.converged, trace, message)

    def design(self, x: Reals) -> Design:
        net = self.net
        self._evaluate(x)
        pair_powers = np.zeros(self.problem.d2d_pairs)
        pair_powers[: net.size.pairs] = net.powers[net.size.first_pair :]
        energy_beams = _share_equally(self._beams(net.energy), self.problem.energy_users)
        design = Design(self._beams(net.info), energy_beams, pair_powers, net.times.copy(), net.theta.copy())
        return to_physical(self.problem, design)

    def _evaluate(self, x: Reals) -> None:
        compute_values(self.net, x, self.work.line.trial_values)

    def _beams(self, group: BeamGroup) -> Complexes:
        powers = self.net.powers[group.first_source :][: len(group.beams)]
        return group.beams.T * np.sqrt(powers * group.inverse_norms)


def _share_equally(beams: Complexes, count: int) -> Complexes:
    """Return `count` beams of equal power and the same covariance: orthogonal ones, mixed by rows of a DFT."""
    rank = beams.shape[1]
    if rank > 1:
        beams = beams @ np.linalg.eigh(beams.conj().T @ beams)[1]
    spread: Complexes = np.exp(2j * np.pi * np.outer(range(rank), range(count)) / max(count, 1))
    return beams @ spread / math.sqrt(max(count, 1))
