"""No feasible design betters a bound or contradicts a proof, and the bounds are tight where nothing interferes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from irs_core import ActiveSurface, Design, LinearHarvester, LogisticHarvester, PassiveSurface, StarSurface, evaluate
from irs_core.model.bounds import bound
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import allowed_theta
from irs_core.units import dbm_from_watts
from support.unit_problems import unit_problem

HARVESTERS = [LinearHarvester(), LogisticHarvester(1, 3, 1), LogisticHarvester(0.1, 500, 0.02)]


def good_design(problem, protocol, rng):
    """Phases aligned for one receiver and matched beams come close to the bounds when the network is small."""
    row, (info, energy) = rng.integers(len(problem.direct)), (problem.info_rows, problem.energy_rows)
    phasors = np.exp(1j * np.angle(problem.direct[row, 0] / (problem.irs_to_rx[row] * problem.tx_to_irs[:, 0])))
    moduli = rng.random(problem.theta_shape) ** 4 * 20
    theta = allowed_theta(problem, moduli * phasors)
    rows = problem.channel(theta)[:, : problem.bs_antennas]
    beams = rows.conj().T / np.linalg.norm(rows, axis=1)
    wanted = [1, problem.energy_users > 0, problem.d2d_pairs > 0][: 2 + (protocol == "ota")]
    t = rng.random(len(wanted)) * wanted
    t /= t.sum()
    w, v = (beams[:, rows] * rng.choice([1, 1, 0.1]) for rows in (info, energy))
    excess = max(1, (t[0] * (abs(w) ** 2).sum() + t[1] * (abs(v) ** 2).sum()) / t[:2].sum()) ** 0.5
    p = rng.choice([1, 0.01], problem.d2d_pairs) / (t[-1] if protocol == "ota" and problem.d2d_pairs else 1)
    return Design(w / excess, v / excess, p, t, theta)


@pytest.mark.parametrize("protocol", ["nota", "ota"])
@pytest.mark.parametrize("surface", [PassiveSurface(), PassiveSurface(0.3), StarSurface((1,)), ActiveSurface(90, -40)])
def test_a_design_that_just_meets_every_threshold_contradicts_no_bound(protocol, surface):
    closest = dict.fromkeys(OBJECTIVES, 0.0)
    for seed in range(120):
        rng = np.random.default_rng(seed)
        antennas, info, elements, energy, pairs = *rng.choice([1, 1, 2, 3], 2), *rng.choice([0, 0, 1, 2], 3)
        sizes = {"antennas": antennas, "info": info, "elements": elements, "energy": energy, "pairs": pairs}
        problem = replace(
            unit_problem(seed, snr_db=rng.choice([-30, 0, 10, 60]), **sizes),
            surface=surface,
            harvester=HARVESTERS[seed % 3],
            user_weights=rng.random(info),
            amplifier_efficiency=0.4,
            element_power_dbm=25,
        )
        chosen = good_design(problem, protocol, rng)
        result = evaluate(problem, chosen, protocol)
        edge = 1 + 9e-7  # the evaluator's tolerance is used up too
        problem = replace(
            problem,
            info_rate_min_bps_hz=result.min_rate_bps_hz * edge * (seed % 4 > 0),
            energy_min_dbm=dbm_from_watts(result.harvested_w.min(initial=1) * edge),
            d2d_rate_min_bps_hz=result.d2d_rates_bps_hz.min(initial=50) * edge,
        )
        assert evaluate(problem, chosen, protocol).feasible
        proved = bound(problem, protocol)
        assert not proved.proof_of_infeasibility
        for name, objective in OBJECTIVES.items():
            limit, value = objective.bound(problem, proved), objective.value(result)
            assert (limit is None) == (surface.amplifies and elements > 0)
            if limit is not None:
                share = value / limit if objective.more_is_better else limit / value
                assert share <= 1, (name, seed)
                closest[name] = max(closest[name], share)
    assert min(closest.values()) > 0.999


@pytest.mark.parametrize("name", ["sum-rate", "min-power", "energy-efficiency"])
@pytest.mark.parametrize("floor", [0.1, 0.4])
def test_for_users_who_do_not_disturb_each_other_the_bound_is_the_optimum(name, floor):
    gains, weights = np.array([30, 8, 1.0]), np.array([1, 2, 0.5])
    fields = {"user_weights": weights, "info_rate_min_bps_hz": floor, "amplifier_efficiency": 0.5}
    problem = replace(unit_problem(0, antennas=3, info=3, snr_db=0), direct=np.diag(gains**0.5), **fields)

    def value(powers):
        rate = weights @ np.log2(1 + gains * powers)
        return {"sum-rate": rate, "min-power": -powers.sum(), "energy-efficiency": rate / (2 * powers.sum() + 0.1)}[
            name
        ]

    limits, budget = [((2**floor - 1) / gain, 1) for gain in gains], {"type": "ineq", "fun": lambda q: 1 - q.sum()}
    best = minimize(lambda q: -value(q), np.full(3, 1 / 3), bounds=limits, constraints=budget, tol=1e-12)
    assert OBJECTIVES[name].bound(problem, bound(problem, "nota")) == pytest.approx(abs(best.fun), rel=1e-4)


def test_a_floor_out_of_reach_is_proved_infeasible():
    problem = replace(unit_problem(0, antennas=1, info=1, snr_db=0), direct=[[7**0.5]])
    assert not bound(replace(problem, info_rate_min_bps_hz=3), "nota").proof_of_infeasibility
    proof = bound(replace(problem, info_rate_min_bps_hz=3.001), "nota").proof_of_infeasibility
    assert "at most 3 bps/Hz each, which is short of info_rate_min_bps_hz = 3.001" in proof


def test_a_logistic_harvester_that_stays_switched_off_is_proved_infeasible():
    problem = replace(unit_problem(0, antennas=1, info=1, energy=1), direct=[[1], [0.03]], energy_min_dbm=-10)
    assert not bound(problem, "nota").proof_of_infeasibility
    assert (
        "short of energy_min_dbm"
        in bound(replace(problem, harvester=LogisticHarvester(0.02, 6400, 0.003)), "nota").proof_of_infeasibility
    )


def test_several_beams_for_a_short_time_can_switch_a_logistic_harvester_on():
    fields = {"direct": [[1], [0.04], [0.04]], "energy_min_dbm": 0, "harvester": LogisticHarvester(0.02, 6400, 0.003)}
    problem = replace(unit_problem(0, antennas=1, info=1, energy=2), **fields)
    assert evaluate(problem, Design([0.5], [1, 1], [], [0.7, 0.3], [])).feasible
    assert not bound(problem, "nota").proof_of_infeasibility
