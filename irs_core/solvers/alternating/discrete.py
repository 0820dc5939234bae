"""Proposals for discrete phases, each with the other variables solved again."""

from dataclasses import replace

import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.algorithm import refit, solve_alternating
from irs_core.solvers.alternating.iterate import Network
from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.alternating.starts import regimes
from irs_core.solvers.alternating.uplink import turn_phases
from irs_core.solvers.solution import Search
from irs_core.streams import Purpose, Streams
from irs_core.units import Complexes

_ELEMENTS_SEARCHED = 64  # a surface with half as many or fewer is searched from random phases too


def search_discrete(problem: Problem, method: AlternatingMethod, streams: Streams, rounded: Design) -> list[Search]:
    """Try the rounded phases, and those at which a local search from them ends."""
    start, searches = replace(rounded, theta=rounded.theta[:0]), []
    if method.borrows_joint:
        from irs_core.solvers.joint.compiled import search_discrete_phases

        searched = search_discrete_phases(problem, method, streams, rounded.theta)  # type: ignore[arg-type]
        proposals = [rounded.theta, *([searched.design.theta] if searched.design else [])]
    else:
        turned = _best_turned(problem, method, streams, rounded.theta)
        proposals = [rounded.theta, turned]
        searches = [solve_alternating(problem.with_fixed_phases(turned), method, streams).with_phases(turned)]
    refitted = [refit(problem.with_fixed_phases(theta), method, start).with_phases(theta) for theta in proposals]
    return [*refitted, *searches]


def _best_turned(problem: Problem, method: AlternatingMethod, streams: Streams, theta: Complexes) -> Complexes:
    network, levels = Network(problem, method.protocol, method.objective), 2**method.phase_bits
    nulls, extra_starts = regimes(network, theta)[0].info_nulls, max(min(_ELEMENTS_SEARCHED // len(theta), 8) - 1, 0)
    drawn = streams.at(Purpose.SOLVER, 0, 1).integers(levels, size=(extra_starts, len(theta)))
    ends = (
        turn_phases(network, nulls, each, method.phase_bits) for each in [theta, *np.exp(2j * np.pi * drawn / levels)]
    )
    return max(ends, key=lambda end: end[0])[1]
