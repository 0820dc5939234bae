"""One draw of a scenario's channels, and the solver's noisy estimate of it."""

from dataclasses import dataclass, replace

import numpy as np

from irs_core.channels.fading import draw_fading, scattering
from irs_core.channels.geometry import draw_layout
from irs_core.channels.propagation import MeanGains, mean_gains, propagation_of
from irs_core.channels.scenario import Scenario
from irs_core.model.problem import Links, Problem
from irs_core.streams import Purpose, Streams

__all__ = ["Draw", "MeanGains", "draw_channels", "draw_problem", "estimate"]


@dataclass(frozen=True, eq=False)
class Draw:
    problem: Problem
    mean_gains: MeanGains


def draw_problem(scenario: Scenario, seed: int = 0, trial: int = 0) -> Problem:
    """Return the true channels of one trial, as a run with this seed draws them.

    >>> draw_problem(Scenario(), seed=1).direct.shape
    (7, 9)
    """
    return draw_channels(scenario, Streams(seed, trial)).problem


def draw_channels(scenario: Scenario, streams: Streams) -> Draw:
    """Each entry of each link is √(its mean gain) times a fading of mean power 1."""
    propagation, layout = propagation_of(scenario), draw_layout(scenario, streams)
    gains = mean_gains(scenario, propagation, layout)
    fading = draw_fading(scenario, propagation, layout, streams)
    links = Links(*(np.sqrt(gain) * unit for gain, unit in zip(gains, fading, strict=True)))
    return Draw(Problem(*links, **propagation.problem_keywords), gains)


def estimate(scenario: Scenario, draw: Draw, streams: Streams) -> Problem:
    """Return what the solver sees: each entry of each link plus an independent CN(0, csi_error × its mean gain)."""
    if scenario.csi_error == 0:
        return draw.problem
    errors = scattering(scenario, streams, Purpose.CSI_ERROR)
    direct, irs_to_rx, tx_to_irs = (
        link + np.sqrt(scenario.csi_error * gain) * error
        for link, gain, error in zip(draw.problem.links, draw.mean_gains, errors, strict=True)
    )
    return replace(draw.problem, direct=direct, irs_to_rx=irs_to_rx, tx_to_irs=tx_to_irs)
