"""Nulls that the antennas are too few for, and that the surface must help to make.

At 70 dB of SNR such a null is a curved valley 10⁻³ rad wide, which steps seldom find and then crawl along. So we first
solve an easier problem, in which only a small share of each leak counts and the valley is wide. Then we move to the
nearest point at which the leaks vanish, and solve for everything but the surface.
"""

import math

import numpy as np

from irs_core.solvers.joint.kernels.network import IMAG, PHASE, REAL, BeamGroup
from irs_core.solvers.joint.local_solver import LocalOptimum, LocalSolver
from irs_core.solvers.joint.starts import IN_ENERGY_SLOT, IN_INFO_SLOT, MOST_LOG_WEIGHT, Regime
from irs_core.units import Complexes, Reals, power_of

_LEVELS = (1e2, 1e3, 1e4, 1e5, 1e6)  # the SNR at which a leak counts, stage by stage
_TOLERANCE = 3e-4
_ACCEPTED_LOSS = 0.02  # from an easier problem's goal to that with exact nulls
_MOST_CONDITIONS = 1.5  # for each variable of the surface; a louder pair can put up with a part of a leak
_LEAST_REACH = 0.25  # the most that the surface can add to a link, over its direct gain
_NEWTON_STEPS = 10

Leaks = list[tuple[BeamGroup, int, list[int]]]  # a beam of a group, and the rows that must not hear it


class SurfaceNulls:
    def __init__(self, solver: LocalSolver) -> None:
        self.solver, self.form, self.net = solver, solver.form, solver.form.net
        self._can_help: bool | None = None

    def leaks_of(self, regime: Regime) -> Leaks:
        """Return what must be nulled in each group of beams that needs the surface for it, if the surface can do it."""
        net, shape = self.net, self.form.shape
        if not (self.solver.moves_phases and shape.pairs_hear_beams and shape.is_crowded):
            return []
        served = list(range(shape.info_users) if regime.served is None else regime.served)
        first_pair_row, leaks, conditions = shape.info_users + shape.energy_users, [], 0
        for group, slot in ((net.info, IN_INFO_SLOT), (net.energy, IN_ENERGY_SLOT)):
            shielded = [first_pair_row + pair for pair, when in enumerate(regime.shielded) if when & slot]
            users, beams = (served, served) if slot == IN_INFO_SLOT else ([], range(shape.energy_beams))
            rank = len(users) or min(len(beams), 1)
            if len(shielded) > shape.antennas - rank > -1 and rank:
                conditions += 2 * rank * (len(shielded) + rank - shape.antennas)
                leaks += [(group, beam, [user for user in users if user != beam] + shielded) for beam in beams]
        return leaks if 0 < conditions <= _MOST_CONDITIONS * net.surface.variables and self._is_strong() else []

    def _is_strong(self) -> bool:
        if self._can_help is None:
            net, rows = self.net, self.net.info.avoided
            onward, inward = net.surface.onward[rows], net.surface.inward[: net.antennas]
            reach = (np.sqrt((onward**2).sum(1)) @ np.sqrt((inward**2).sum((0, 1)))) ** 2
            strong = reach > _LEAST_REACH * power_of(net.direct[rows, : net.antennas]).sum(1)
            self._can_help = bool((strong & (net.mean_gains[rows] > _LEVELS[1])).any())
        return self._can_help

    def solve(self, start: Reals, leaks: Leaks, rival: LocalOptimum | None) -> LocalOptimum | None:
        """Return the optimum with these leaks nulled, or None if even an easier problem's stays below `rival`."""
        to_beat, x, shift, best = rival.goal if rival else -math.inf, start, np.zeros(len(start)), None
        for level in _LEVELS:
            x = x - shift + (shift := self._discount(leaks, level))
            eased = self.solver.ascend(x, to_beat, tolerance=_TOLERANCE)
            x = eased.x
            self._discount(leaks, math.inf)
            if eased.goal < to_beat or not eased.feasible:
                break
            if level == _LEVELS[0]:
                continue
            nulled = self._with_exact_nulls(x, leaks)
            nulled = np.where(shift < 0, np.minimum(nulled - shift, MOST_LOG_WEIGHT), nulled)
            found = self.solver.ascend(nulled, to_beat, hold_surface=True)
            best = found if best is None or found.lead_over(best) > 0 else best
            if best.goal > eased.goal - _ACCEPTED_LOSS:
                break
        return best

    def _discount(self, leaks: Leaks, level: float) -> Reals:
        """Count each leak as if its receiver's SNR were `level`. Return the change of x that suits this."""
        shares, shift = np.minimum(1, level / self.net.mean_gains), np.zeros(len(self.form.work.x))
        for group, beam, rows in leaks:
            group.leak_shares[rows, beam] = shares[rows]
            shift[group.weights_at + np.searchsorted(group.avoided, rows)] = np.log(shares[rows])
        return shift

    def _with_exact_nulls(self, x: Reals, leaks: Leaks) -> Reals:
        """Solve aᵣ(φ)·u = 0 for each leak by Newton's method, changing the phases φ and unit beams u the least."""
        net, surface, x = self.net, self.net.surface, x.copy()
        antennas, width = net.antennas, surface.theta.shape[2]
        self.form.evaluate(x)
        beams = np.array([group.beams[beam] * math.sqrt(group.inverse_norms[beam]) for group, beam, _ in leaks])
        rows = np.concatenate([rows for _, _, rows in leaks])
        beam_of, each = np.repeat(range(len(leaks)), [len(rows) for _, _, rows in leaks]), np.arange(len(rows))
        units, sides = 1 / np.sqrt(net.mean_gains[rows, None]), surface.side[rows]
        onward, inward = units * _joined(surface.onward[rows]), _joined(surface.inward[:antennas])
        phases = surface.phased_sides * width
        for _ in range(_NEWTON_STEPS):
            channel = units * net.channel[rows, :antennas]
            heard = (channel * beams[beam_of]).sum(1)
            if (power_of(heard) * net.mean_gains[rows]).max() < 1e-3:
                break
            by_phase = np.zeros((len(rows), surface.phased_sides, width), np.complex128)
            by_phase[each, sides] = onward * _joined(surface.tangents[PHASE])[sides] * (beams @ inward)[beam_of]
            by_beam = np.zeros((len(rows), len(leaks), antennas), np.complex128)
            by_beam[each, beam_of] = channel - heard[:, None] * beams[beam_of].conj()  # u stays a unit vector
            slopes = np.hstack([part.reshape(len(rows), -1) for part in (by_phase, by_beam, 1j * by_beam)])
            jacobian = np.vstack([slopes.real, slopes.imag])
            gram = jacobian @ jacobian.T + (1e-12 + 0.1 * power_of(heard).sum()) * np.eye(len(jacobian))
            step = -jacobian.T @ np.linalg.solve(gram, np.concatenate([heard.real, heard.imag]))
            x[:phases] += step[:phases]
            real, imag = step[phases:].reshape(2, len(leaks), antennas)
            beams += real + 1j * imag
            beams /= np.linalg.norm(beams, axis=1, keepdims=True)
            self.form.evaluate(x)
        return x


def _joined(planes: Reals) -> Complexes:
    return (planes[:, REAL] + 1j * planes[:, IMAG]).astype(np.complex128, copy=False)
