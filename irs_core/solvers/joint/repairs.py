"""Jumps out of places from which no small step leads up."""

import math

import numpy as np

from irs_core.model.surfaces import PassiveSurface
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.network import IMAG, REAL
from irs_core.units import Reals

_DROWNED = 30.0  # interference over noise
_PHASES_RAD = np.linspace(0, 2 * np.pi, 64, endpoint=False)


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
