"""Bounds that prove a problem infeasible, or limit its rate."""

from dataclasses import dataclass

import numpy as np

from irs_core.normalized import normalize
from irs_core.problem import Problem
from irs_core.protocol import Protocol


@dataclass(frozen=True)
class Bound:
    rate_bps_hz: float
    proof_of_infeasibility: str = ""


def bound(problem: Problem, protocol: Protocol) -> Bound:
    direct, to_rx, to_irs = normalize(problem).links
    reach = np.abs(direct) + np.abs(to_rx) @ np.abs(to_irs)
    gains = (reach[:, : problem.bs_antennas] ** 2).sum(1)
    return Bound(float(np.log2(1 + gains[problem.info_rows].min())))
