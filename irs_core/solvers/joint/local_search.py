"""A local search over discrete phases, with every other variable solved again for each candidate."""

import math
from collections.abc import Iterator

import numpy as np

from irs_core.model.problem import Problem
from irs_core.solvers.joint.climber import Climber, Summit
from irs_core.solvers.joint.compiling import inner_kernel, kernel
from irs_core.solvers.joint.constraints import compute_values, compute_values_on_channel
from irs_core.solvers.joint.method import JointMethod
from irs_core.solvers.joint.multistart import best_of_starts
from irs_core.solvers.joint.network import Indices, Network
from irs_core.solvers.solution import Search
from irs_core.streams import Streams
from irs_core.units import Complexes, Reals

_LEAST_GAIN = 1e-5
_MOST_ROUNDS = 50
_SINGLE_MOVES = 12


def search_discrete_phases(problem: Problem, method: JointMethod, streams: Streams, theta: Complexes) -> Search:
    """Start from allowed phases, and turn elements one level up or down for as long as that helps."""
    climber, level = Climber(problem, method.protocol, move_phases=False), 2 * math.pi / 2**method.phase_bits
    best = best_of_starts(climber, method, streams, np.angle(theta))
    for _ in range(_MOST_ROUNDS):
        summits = (climber.climb(x, best) for x in _neighbours(climber, best, level))
        better = next((summit for summit in summits if summit.lead_over(best) > _LEAST_GAIN), None)
        if better is None:
            break
        best = better
    return climber.report(best)


def _neighbours(climber: Climber, centre: Summit, level: float) -> Iterator[Reals]:
    """Yield points with all promising elements turned, then ever fewer of them, then single elements."""
    gains = np.zeros((climber.net.size.elements, 2))
    score_turns(climber.net, centre.x, centre.weights, level, climber.work.line.trial_values, gains)
    turns, best_gains = np.where(gains[:, 0] > gains[:, 1], -level, level), gains.max(1)
    order = np.argsort(-best_gains, kind="stable")

    def turned(elements: Indices) -> Reals:
        x = centre.x.copy()
        x[elements] += turns[elements]
        return x

    promising = int((best_gains > 0).sum())
    while promising > 1:
        yield turned(order[:promising])
        promising //= 2
    for rank in range(min(_SINGLE_MOVES, len(order))):
        yield turned(order[rank : rank + 1])


@kernel
def score_turns(net: Network, x: Reals, weights: Reals, level: float, values: Reals, gains: Reals) -> None:
    """Fill gains[n] with the change of the Lagrangian when element n alone turns down, and up, by one level."""
    compute_values(net, x, values)
    here = _lagrangian(weights, values)
    for n in range(net.size.elements):
        for way in range(2):
            change = net.theta[n] * (complex(math.cos(level), (2 * way - 1) * math.sin(level)) - 1)
            _add_path(net, n, change)
            compute_values_on_channel(net, x, values)
            gains[n, way] = _lagrangian(weights, values) - here
            _add_path(net, n, -change)


@inner_kernel
def _lagrangian(weights: Reals, values: Reals) -> float:
    total = 0.0
    for j in range(len(values)):
        total += weights[j] * values[j]
    return total


@inner_kernel
def _add_path(net: Network, element: int, coefficient: complex) -> None:
    for row in range(net.size.receivers):
        for port in range(net.channel.shape[1]):
            net.channel[row, port] += net.irs_to_rx[row, element] * coefficient * net.tx_to_irs[element, port]
