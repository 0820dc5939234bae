"""The quasi-Newton method BFGS, for many points at once. With NumPy, a batch takes little longer than one point."""

from collections.abc import Callable

import numpy as np

from irs_core.solvers.alternating.iterate import Indices
from irs_core.units import Reals

_MAX_MOVE = 3.0  # of any variable in one step; they are logarithms and angles
_ENOUGH = 1e-3  # of the promised gain
_SHRINK, _REGROWTH = 0.25, 4.0
_POWELL_SHARE = 0.2  # a stored curvature is at least this share of the one that the model expected


class BatchBFGS:
    """Each row of `x` climbs on its own.

    The inverse curvature is diag(`scales`) + Σ (s·aᵀ + a·sᵀ) over the steps s. It is kept as those vectors, so the
    memory is linear in the variables. A variable whose scale is 0 never moves.
    """

    def __init__(self, x: Reals, scales: Reals, most_steps: int) -> None:
        self.x, self.scales = x.copy(), scales
        self.values, self._reach = np.zeros(len(x)), np.ones(len(x))
        self._memory, self._stored = np.empty((len(x), 2 * most_steps, x.shape[1])), 0

    def keep(self, rows: Indices) -> None:
        memory = np.empty((len(rows), *self._memory.shape[1:]))
        memory[:, : self._stored] = self._memory[rows, : self._stored]
        self.x, self.values, self._reach, self._memory = self.x[rows], self.values[rows], self._reach[rows], memory

    def climb(self, function: Callable[[Reals], tuple[Reals, Reals]], steps: int) -> None:
        """Call `function`, which returns values and slopes, once a step. A row whose step fails tries a shorter one."""
        self.values, slopes = function(self.x)
        direction, self._reach = self._times_inverse(slopes), np.maximum(self._reach, 1e-3)
        for _ in range(steps):
            length = np.minimum(self._reach, _MAX_MOVE / (abs(direction).max(1) + 1e-100))
            step = length[:, None] * direction
            promised = (step * slopes).sum(1)
            values, new_slopes = function(self.x + step)
            rose = (values > self.values + _ENOUGH * promised) & (promised > 1e-13)
            self._reach = np.minimum(length * np.where(rose, _REGROWTH, _SHRINK), 1)
            if not rose.any():
                continue
            step, new_slopes = np.where(rose[:, None], step, 0), np.where(rose[:, None], new_slopes, slopes)
            direction = self._learn(step, length, slopes, new_slopes, direction)
            self.x, self.values, slopes = self.x + step, np.where(rose, values, self.values), new_slopes

    def _learn(self, step: Reals, length: Reals, slopes: Reals, new_slopes: Reals, direction: Reals) -> Reals:
        """Store a step, with Powell's damping of the change y of the slopes. Return the next direction."""
        ahead = self._times_inverse(new_slopes)
        expected, found = length * (step * slopes).sum(1), (step * (slopes - new_slopes)).sum(1)
        trust = np.where(found < _POWELL_SHARE * expected, (1 - _POWELL_SHARE) * expected / (expected - found), 1)
        old_share, new_share = (trust + (1 - trust) * length)[:, None], trust[:, None]
        change, moved_change = old_share * slopes - new_share * new_slopes, old_share * direction - new_share * ahead
        inverse = np.where(expected > 0, 1 / (trust * found + (1 - trust) * expected), 0)[:, None]
        partner = inverse * ((1 + inverse * (change * moved_change).sum(1, keepdims=True)) / 2 * step - moved_change)
        self._memory[:, self._stored], self._memory[:, self._stored + 1] = step, partner
        self._stored += 2
        along_step, along_partner = ((each * new_slopes).sum(1, keepdims=True) for each in (step, partner))
        following: Reals = ahead + step * along_partner + partner * along_step
        return following

    def _times_inverse(self, slopes: Reals) -> Reals:
        memory = self._memory[:, : self._stored]
        swapped = (memory @ slopes[:, :, None])[:, np.arange(self._stored) ^ 1]
        product: Reals = self.scales * slopes + (swapped.swapaxes(1, 2) @ memory)[:, 0]
        return product
