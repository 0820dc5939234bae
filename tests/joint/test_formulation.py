"""The kernels compute the problem's own functions, and their true derivatives."""

import numpy as np
import pytest

from irs_core import Scenario, draw_problem, evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import allowed_theta
from irs_core.solvers.joint.formulation import Formulation
from irs_core.solvers.joint.kernels.entries import score_turns
from irs_core.solvers.joint.starts import carry_over

# The surface is brought near, so that the pairs' reflected paths matter too.
NEAR = {"reference_loss_db": -30, "bs_irs_path_loss": True, "bs_gain_dbi": 55, "noise_dbm": 0}
ACTIVE = {"surface": "active", "irs_power_dbm": 30, "irs_noise_dbm": 5}
HARDWARE = [
    {"amplitude_min": 0.2},
    {"surface": "star", "transmitting_receivers": (2, 3, 6)},
    ACTIVE,
    {**ACTIVE, "amplitude_max": 0.1, "d2d_pairs": 0, "count_surface_power": True},
]
SHAPES = [
    {},
    {"bs_antennas": 3, "info_users": 4, "energy_users": 3, "d2d_pairs": 2, "user_weights": (1, 2, 0, 0.5)},
    {"bs_antennas": 1, "info_users": 1, "irs_elements": 0},
    {"energy_users": 0, "info_rate_min_bps_hz": 0.3},
    {"d2d_pairs": 0},
    {"d2d_rate_min_bps_hz": 0},
    {"harvester": "logistic", "harvest_steepness_per_w": 30, "harvest_midpoint_w": 0.05},
    *HARDWARE,
    "fixed amplifier",
]


def problem_of(keys):
    if keys == "fixed amplifier":
        return problem_of(ACTIVE).with_fixed_phases(1000 * np.exp(1j * np.arange(10)))
    return draw_problem(Scenario(**{**NEAR, **keys}))


@pytest.fixture(params=[(protocol, objective) for protocol in ("nota", "ota") for objective in OBJECTIVES], ids=str)
def method(request):
    return request.param


@pytest.mark.parametrize("keys", SHAPES, ids=str)
def test_gradients_match_finite_differences(method, keys):
    form = Formulation(problem_of(keys), *method)
    x = np.random.default_rng(1).normal(size=len(form.work.x))
    differences = [form.evaluate(x + step).copy() - form.evaluate(x - step) for step in 1e-6 * np.eye(len(x))]
    form.evaluate(x)
    assert form.net.jacobian == pytest.approx(np.transpose(differences) / 2e-6, abs=5e-8)


@pytest.mark.parametrize("keys", SHAPES, ids=str)
def test_the_compiled_functions_agree_with_the_evaluator(method, keys):
    (protocol, objective), problem = method, problem_of(keys)
    form = Formulation(problem, protocol, objective)
    x = np.random.default_rng(2).normal(size=len(form.work.x))
    result, values, at = evaluate(problem, form.design(x), protocol), form.evaluate(x), form.net.functions
    assert form.value_of(values[: at.goals].min()) == pytest.approx(OBJECTIVES[objective].value(result))
    names = ["rate floor"] if form.shape.rate_floor else []
    names += ["energy", "D2D rate"] if problem.d2d_rate_min_bps_hz else ["energy"]
    shortfalls = np.concatenate([result.violations[name] for name in names])
    assert -np.expm1(values[at.goals : at.mean_power_at]) == pytest.approx(shortfalls)
    assert np.expm1(-values[at.surface_power_at :]) == pytest.approx(
        result.violations.get("surface power", np.zeros(0))
    )
    assert result.violations["phases"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("keys", [{"energy_users": 3}, *HARDWARE], ids=str)
def test_a_point_keeps_its_values_when_its_phases_are_freed(keys):
    problem, rng = problem_of(keys), np.random.default_rng(3)
    theta = allowed_theta(problem, 1000 * rng.normal(size=(*problem.theta_shape, 2)) @ [1, 1j])
    whole, fixed = (Formulation(each, "nota", "max-min") for each in (problem, problem.with_fixed_phases(theta)))
    x = rng.normal(size=len(fixed.work.x))
    freed = carry_over(x, fixed, whole, whole.surface_variables(theta))
    assert whole.design(freed).theta == pytest.approx(theta)
    if whole.shape.amplified == fixed.shape.amplified:
        assert whole.evaluate(freed) == pytest.approx(fixed.evaluate(x), abs=1e-6)


@pytest.mark.parametrize("keys", [{}, *HARDWARE], ids=str)
def test_a_turn_is_scored_by_its_effect_on_the_lagrangian(keys):
    form, rng = Formulation(problem_of(keys), "nota", "sum-rate"), np.random.default_rng(4)
    x, weights = rng.normal(size=len(form.work.x)), rng.random(len(form.work.weights))
    phases = np.eye(len(x))[: form.net.surface.phased_sides * form.net.surface.theta.shape[2]]
    expected = np.array([[weights @ form.evaluate(x + way * phase) for way in (-0.7, 0.7)] for phase in phases])
    expected -= weights @ form.evaluate(x)
    form.work.weights[:], gains = weights, np.zeros_like(expected)
    score_turns(form.work, 0.7, gains)
    assert gains == pytest.approx(expected, abs=1e-9)
