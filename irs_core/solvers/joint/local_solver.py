"""From one starting point to a local optimum, through the compiled ascent and jumps out of dead ends.

A null that the surface makes is a narrow, curved valley, in which steps are short. So after a run of steps the surface
is held while the other variables settle, and the ascent then goes on for as long as it gains.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_core.model.hardware import PassiveSurface
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.ascent import MAX_STEPS
from irs_core.solvers.joint.kernels.entries import ascend
from irs_core.solvers.joint.kernels.network import IMAG, REAL
from irs_core.solvers.solution import Search
from irs_core.units import NATS_PER_BIT, Reals

# The jumps
_DROWNED = 30.0  # interference over noise
_PHASES_RAD = np.linspace(0, 2 * np.pi, 64, endpoint=False)

# The ascent and its restarts
_TOLERANCE, _COARSEST = 3e-7, 3e-5
_LARGE_SURFACE = 256  # elements; beyond them, the last steps are many and gain far less than another start
_ACCEPTED_VIOLATION = 1e-8
_WORTH_REPAIRING = 0.1  # below the best goal so far
_MAX_REALIGNMENTS = 8
_MAX_RESTARTS = 9
_LEAST_GAIN_OF_A_RESTART = 1e-3


def with_shallower_nulls(form: Formulation, x: Reals) -> Reals | None:
    """Return x with no null deeper than its receiver's interference warrants, or None if there is no such null.

    A needlessly deep null wastes power, but lies on a plateau that no step leaves. `form` must hold the values of a
    point at x or next to it.
    """
    net, shallower, largest_change = form.net, x.copy(), 0.0
    noise_and_interference, weights = net.interference.tolist(), x.tolist()
    for group in (net.info, net.energy):
        slot = group.slot
        for at, row in enumerate(group.avoided.tolist(), group.weights_at):
            if (interference := noise_and_interference[row][slot]) > _DROWNED:
                shallower[at] = weight = min(weights[at], math.log1p(form.gains[row] / interference) - 1)
                largest_change = max(largest_change, weights[at] - weight)
    return shallower if largest_change > 3 else None


def with_best_phases(form: Formulation, x: Reals, weights: Reals) -> Reals | None:
    """Return x with each element at the phase that is best for the linearised Lagrangian, or None if all are there.

    The Lagrangian changes by 2·Re Σ cₙ·dθₙ. Where the amplitude depends on the phase, Re(cₙ·β(φ)·exp(jφ)) can have a
    maximum on each side of the amplitude's dip, and steps find only the nearer one.
    """
    surface, elements = form.problem.surface, form.problem.irs_elements
    if not isinstance(surface, PassiveSurface):
        return None
    form.evaluate(x)
    slopes = np.einsum("j,jpn->pn", weights, form.net.surface.slopes[:, 0, :, :elements])
    theta = form.net.surface.theta[0, :, :elements]
    choices = surface.amplitude(_PHASES_RAD) * np.exp(1j * _PHASES_RAD)
    gains = np.outer(slopes[REAL], choices.real) - np.outer(slopes[IMAG], choices.imag)
    here = slopes[REAL] * theta[REAL] - slopes[IMAG] * theta[IMAG]
    better = np.flatnonzero(gains.max(1) > here + 1e-3 * np.hypot(*slopes))
    moved = x.copy()
    moved[better] = _PHASES_RAD[gains[better].argmax(1)]
    return moved if len(better) else None


class LocalOptimum(NamedTuple):
    """Where one ascent ended."""

    x: Reals
    goal: float  # the log of the objective, signed so that more is better; −inf unless the point is feasible
    violation: float  # 0 if it is
    converged: bool
    goals: list[float]  # on the way
    least_rates: list[float]  # on the way, in nats
    weights: Reals  # about the multipliers

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    def lead_over(self, other: "LocalOptimum") -> float:
        """Return about the relative gain in the objective or, if neither point is feasible, the violation removed."""
        return self.goal - other.goal if self.feasible or other.feasible else other.violation - self.violation

    def after(self, earlier: "LocalOptimum") -> "LocalOptimum":
        """Join the way to an earlier point, from which this ascent began."""
        return self._replace(
            goals=earlier.goals + self.goals[1:], least_rates=earlier.least_rates + self.least_rates[1:]
        )


class LocalSolver:
    def __init__(self, form: Formulation, move_phases: bool = True) -> None:
        self.form, self.steps = form, 0
        surface = form.net.surface
        self._frozen = 0 if move_phases else surface.phased_sides * surface.theta.shape[2]
        self.moves_phases = move_phases and surface.elements > 0
        size = surface.elements / _LARGE_SURFACE if move_phases else 1.0
        self._tolerance = min(_TOLERANCE * max(size, 1.0) ** 2, _COARSEST)
        self._has_dip = surface.dip_floor < 1 and move_phases

    def solve(self, start: Reals, rival: LocalOptimum | None = None) -> LocalOptimum:
        """Ascend, and repair a promising point. One that cannot beat `rival` is given less care."""
        to_beat = rival.goal if rival else -math.inf
        found = self._ascend_with_restarts(start, to_beat)
        if not (found.feasible and found.goal > to_beat - _WORTH_REPAIRING):
            return found
        if (repaired := with_shallower_nulls(self.form, found.x)) is not None:
            again = self._ascend_with_restarts(repaired, to_beat)
            found = again if again.lead_over(found) > 0 else found
        for _ in range(_MAX_REALIGNMENTS if self._has_dip else 0):
            repaired = with_best_phases(self.form, found.x, found.weights)
            if repaired is None or (again := self._ascend_with_restarts(repaired, to_beat)).lead_over(found) <= 0:
                break
            found = again.after(found)
        return found

    def _ascend_with_restarts(self, start: Reals, to_beat: float) -> LocalOptimum:
        """Go on until the steps converge or a whole run of them gains little."""
        best = self._ascend_and_settle(start, to_beat)
        for _ in range(_MAX_RESTARTS):
            if best.converged:
                break
            further = self._ascend_and_settle(best.x, to_beat)
            gain = further.lead_over(best)
            if gain > 0:
                best = further.after(best)
            if gain < max(_LEAST_GAIN_OF_A_RESTART, (to_beat - best.goal) / 4 if best.feasible else 0):
                return best._replace(converged=True)
        return best

    def _ascend_and_settle(self, start: Reals, to_beat: float) -> LocalOptimum:
        found, surface_variables = self.ascend(start, to_beat), self.form.net.surface.variables
        if found.converged or self._frozen == surface_variables:
            return found
        # A null that the surface makes is a narrow, curved valley, in which steps crawl and stray from the constraints.
        # With the surface held, the rest is well conditioned and finds its way back.
        held = self.ascend(found.x, -math.inf, hold_surface=True)
        return held.after(found)._replace(converged=False) if held.lead_over(found) > 0 else found

    def ascend(self, start: Reals, to_beat: float, hold_surface: bool = False, tolerance: float = 0.0) -> LocalOptimum:
        work = self.form.work
        work.x[:], work.qp.model.frozen = start, work.net.surface.variables if hold_surface else self._frozen
        ascend(work, MAX_STEPS, tolerance or self._tolerance, to_beat)
        steps, violation = work.steps, work.violation
        self.steps += steps
        goals = work.trace[: steps + 1].tolist()
        feasible = violation <= _ACCEPTED_VIOLATION and math.isfinite(goals[-1])
        return LocalOptimum(
            x=work.x.copy(),
            goal=goals[-1] if feasible else -math.inf,
            violation=0.0 if feasible else min(max(violation, _ACCEPTED_VIOLATION), 1e300),
            converged=bool(work.converged),
            goals=goals,
            least_rates=work.rate_trace[: steps + 1].tolist(),
            weights=work.weights.copy(),
        )

    def report(self, found: LocalOptimum) -> Search:
        if not found.feasible:
            shortfall_db = 10 * found.violation / math.log(10)
            message = f"no start met every constraint; the best stayed {shortfall_db:.2g} dB short of one"
            return Search(None, self.steps, converged=False, message=message)
        rates = tuple(rate / NATS_PER_BIT for rate in found.least_rates)
        if rates[-1] < (floor := self.form.problem.info_rate_min_bps_hz) * (1 - 10 * _ACCEPTED_VIOLATION):
            message = f"the best start gave the worst user {rates[-1]:.4g} bps/Hz; info_rate_min_bps_hz is {floor:g}"
            return Search(None, self.steps, converged=False, message=message)
        values = rates if self.form.shape.max_min else tuple(self.form.value_of(np.array(found.goals)).tolist())
        message = "" if found.converged else f"the best start stopped after {len(rates) - 1} steps, before it settled"
        return Search(self.form.design(found.x), self.steps, found.converged, rates, message, objective_trace=values)
