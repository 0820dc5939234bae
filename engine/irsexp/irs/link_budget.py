"""How strong each kind of link is, so that a wrong power, distance or unit shows before a long run."""

import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from irs_core.model.phases import equal_theta
from irs_core.model.problem import Problem
from irs_core.units import Reals, db_from_ratio, dbm_from_watts, power_of, watts_from_dbm
from irsexp.grid import Grid
from irsexp_tasks.point import Point

_MAX_DRAWS = 50
_BUDGET_S = 1.0
_PHASE_STEPS = 64


@dataclass(frozen=True)
class LinkLevel:
    """Medians over draws and receivers, with the whole power budget on one antenna."""

    link: str
    gain_db: float
    received_dbm: float
    reference: str
    margin_db: float  # received over the reference


def link_budget(grid: Grid, point: Point) -> list[LinkLevel]:
    gains: dict[str, list[Reals]] = defaultdict(list)
    noises_w = []
    deadline = time.monotonic() + _BUDGET_S
    attachments, scenario = grid.task.attachments, grid.task.settings("scenario", point.parameters)
    for trial in range(min(_MAX_DRAWS, attachments.draw_count or _MAX_DRAWS)):
        problem = attachments.draw(scenario, grid.seed, trial, point.options).problem
        for link, gain in _link_gains(problem).items():
            gains[link].append(gain)
        noises_w.append(problem.receiver_noise_w(equal_theta(problem)))
        if time.monotonic() > deadline:
            break
    noise_w = np.median(noises_w, axis=0)
    return [_level(problem, link, db_from_ratio(float(np.median(draws))), noise_w) for link, draws in gains.items()]


def _link_gains(problem: Problem) -> dict[str, Reals]:
    """A surface's paths fₙ·θₙ·gₙ add to Σ|fₙθₙgₙ|² under random phases, and to (Σ|fₙθₙgₙ|)² when all are in phase.

    |θₙ| is that of `phases = "random"`: a STAR surface splits evenly, and an active one has one gain for all elements.
    An amplitude that depends on the phase counts as its root mean square, or as its mean for paths in phase.
    """
    antennas, info, energy = problem.bs_antennas, problem.info_rows, problem.energy_rows
    direct = power_of(problem.direct)
    paths = {"direct": direct[:, :antennas]}
    if problem.irs_elements:
        amplitudes = _amplitudes(problem)
        to_rx, to_irs = np.abs(problem.irs_to_rx), np.abs(problem.tx_to_irs[:, :antennas])
        paths["surface, random phases"] = (amplitudes**2).mean() * to_rx**2 @ to_irs**2
        paths["surface, in phase"] = (amplitudes.mean() * to_rx @ to_irs) ** 2
    gains = {
        f"BS to {users} users, {path}": gain[rows].mean(1)
        for users, rows in (("information", info), ("energy", energy))
        for path, gain in paths.items()
    }
    gains["D2D to its own receiver"] = direct[problem.d2d_rows, antennas:].diagonal()
    gains["D2D to information users"] = direct[info, antennas:].ravel()
    gains["BS to D2D receivers"] = direct[problem.d2d_rows, :antennas].mean(1)
    return {link: gain for link, gain in gains.items() if gain.size}


def _amplitudes(problem: Problem) -> Reals:
    """Return the |θₙ| of one element, at phases all round the circle."""
    surface, phasors = problem.surface, np.exp(2j * np.pi * np.linspace(0, 1, _PHASE_STEPS, endpoint=False))
    if surface.amplifies:
        return np.abs(equal_theta(problem))
    return np.abs(surface.fixed(np.broadcast_to(phasors, surface.theta_shape(_PHASE_STEPS)), 0.0))


def _level(problem: Problem, link: str, gain_db: float, noise_w: Reals) -> LinkLevel:
    """`noise_w` is that of each receiver, with what an active surface adds."""
    received_dbm = gain_db + (problem.bs_power_dbm if link.startswith("BS") else problem.d2d_power_dbm)
    if "energy" not in link:
        noise_dbm = dbm_from_watts(np.median(noise_w[problem.info_rows if "information" in link else problem.d2d_rows]))
        return LinkLevel(link, gain_db, received_dbm, "noise", received_dbm - noise_dbm)
    received_w = np.array([watts_from_dbm(received_dbm)])
    harvested_dbm = dbm_from_watts(problem.harvester.harvested_w(received_w, 1.0, problem.harvest_efficiency)[0])
    return LinkLevel(link, gain_db, received_dbm, "threshold", harvested_dbm - problem.energy_min_dbm)
