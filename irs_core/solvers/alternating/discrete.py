"""Proposals for discrete phases, each with the other variables solved again."""

from dataclasses import replace

from irs_core.model.problem import Design, Problem
from irs_core.solvers.alternating.algorithm import refit, solve_alternating
from irs_core.solvers.alternating.iterate import Network
from irs_core.solvers.alternating.method import AlternatingMethod
from irs_core.solvers.alternating.starts import regimes
from irs_core.solvers.alternating.uplink import turn_phases
from irs_core.solvers.solution import Search
from irs_core.streams import Streams


def search_discrete(problem: Problem, method: AlternatingMethod, streams: Streams, rounded: Design) -> list[Search]:
    """Try the rounded phases, and those at which a local search from them ends."""
    start, searches = replace(rounded, theta=rounded.theta[:0]), []
    if method.borrows_joint:
        from irs_core.solvers.joint.compiled import search_discrete_phases

        searched = search_discrete_phases(problem, method, streams, rounded.theta)  # type: ignore[arg-type]
        proposals = [rounded.theta, *([searched.design.theta] if searched.design else [])]
    else:
        network = Network(problem, method.protocol, method.objective)
        turned = turn_phases(network, regimes(network, rounded.theta)[0].info_nulls, rounded.theta, method.phase_bits)
        proposals = [rounded.theta, turned]
        searches = [solve_alternating(problem.with_fixed_phases(turned), method, streams).with_phases(turned)]
    refitted = [refit(problem.with_fixed_phases(theta), method, start).with_phases(theta) for theta in proposals]
    return [*refitted, *searches]
