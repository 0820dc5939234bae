"""Known answers that every built-in solver must find, wherever the manual says that it solves the problem."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar

from irs_core import ActiveSurface, LogisticHarvester, PassiveSurface, StarSurface, solve
from irs_core.model.objectives import OBJECTIVES
from irs_core.solvers.registry import SOLVERS
from support.unit_problems import unit_problem

ACCURACY = 5e-3
WEIGHT, FLOOR = 1.5, 2.0
SURFACES = {
    "ideal": PassiveSurface(),
    "lossy": PassiveSurface(0.2),
    "star": StarSurface((1,)),
    "active": ActiveSurface(40, 10),
}
ALL = ("max-min", "sum-rate", "min-power", "energy-efficiency")
PLAIN = ("ideal", "separate", "silent")
# The objectives and the cases of each solver. Were they read from the solvers, a lost ability would lose its tests.
ABILITIES = {
    "joint": (ALL, (*PLAIN, "logistic", "lossy", "star", "active")),
    "general": (ALL, (*PLAIN, "logistic", "lossy", "star", "active")),
    "alternating": (ALL, (*PLAIN, "logistic")),
    "mrt": (ALL, PLAIN),
    "zf": (ALL, PLAIN),
    "rzf": (ALL, PLAIN),
    "bd": (ALL, PLAIN),
    "wmmse": (("sum-rate",), PLAIN),
    "sdr": (("max-min", "sum-rate", "min-power"), PLAIN),
}
# `general` compiles for seconds for each form of problem, so it tries one objective in each of these cases.
GENERAL_OBJECTIVES = {
    **dict.fromkeys(("ideal", "logistic"), "max-min"),
    **dict.fromkeys(("lossy", "separate", "silent"), "sum-rate"),
    "star": "min-power",
    "active": "energy-efficiency",
}


def supported(cases, expected=True):
    """Cross the problems with the solvers that must solve them, or with those that must refuse them."""
    return [
        pytest.param(solver, objective, problem, id=f"{solver}-{objective}-{name}")
        for name, base in cases.items()
        for objective in ALL
        for problem in [replace(base, info_rate_min_bps_hz=FLOOR) if objective == "min-power" else base]
        for solver, (objectives, names) in ABILITIES.items()
        if (objective in objectives and name in names) == expected
        if solver != "general" or not expected or GENERAL_OBJECTIVES.get(name, objective) == objective
    ]


def optimum(objective, snr_at, elements=0):
    """Return the best value for one user whose SNR at the power P, in W, is `snr_at(P)`."""

    def rate(power_w):
        return np.log2(1 + snr_at(power_w))

    if objective == "min-power":
        return brentq(lambda power_w: rate(power_w) - FLOOR, 1e-9, 1)
    if objective == "energy-efficiency":
        return -minimize_scalar(lambda p: -WEIGHT * rate(p) / (p / 0.5 + 0.1 + 0.01 * elements), bounds=(0, 1)).fun
    return rate(1) * (WEIGHT if objective == "sum-rate" else 1)


def a_rate_objective(solver):
    return "max-min" if "max-min" in ABILITIES[solver][0] else "sum-rate"


def one_user(**sizes):
    problem = unit_problem(5, antennas=1, info=1, snr_db=10, **sizes)
    return replace(problem, user_weights=(WEIGHT,), amplifier_efficiency=0.5, element_power_dbm=10)


def best_snr(problem, power_w):
    f, g, surface = problem.irs_to_rx[0], problem.tx_to_irs[:, 0], problem.surface
    if isinstance(surface, ActiveSurface):
        load = problem.noise_w * (power_w * abs(g) ** 2 + surface.noise_w) / surface.power_w
        return power_w * (abs(f * g) ** 2 / (surface.noise_w * abs(f) ** 2 + load)).sum()
    if surface.is_ideal or isinstance(surface, StarSurface):
        return power_w * abs(f * g).sum() ** 2 / problem.noise_w
    # For each phase of the sum, every element can be set alone.
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    terms = (f * g)[:, None] * surface.amplitude(angles) * np.exp(1j * angles)
    amplitude = (terms * np.exp(-1j * angles)[:, None, None]).real.max(2).sum(1).max()
    return power_w * amplitude**2 / problem.noise_w


def best_active_efficiency(problem):
    """The surface's output costs as the base station's does, so both powers are chosen."""

    def efficiency(powers_dbm):
        bs_w, surface_w = 10 ** (powers_dbm / 10 - 3)
        snr = best_snr(replace(problem, surface=replace(problem.surface, irs_power_dbm=powers_dbm[1])), bs_w)
        return WEIGHT * np.log2(1 + snr) / ((bs_w + surface_w) / 0.5 + 0.1 + 0.01 * problem.irs_elements)

    return -minimize(lambda powers_dbm: -efficiency(powers_dbm), [20, 20], bounds=[(0, 30), (0, 40)]).fun


THROUGH_SURFACE = {name: replace(one_user(elements=4), direct=[[0]], surface=each) for name, each in SURFACES.items()}


@pytest.mark.parametrize(("solver", "objective", "problem"), supported(THROUGH_SURFACE))
def test_one_user_behind_each_kind_of_surface(solver, objective, problem):
    solution = solve(problem, solver=solver, objective=objective)
    best = optimum(objective, lambda power_w: best_snr(problem, power_w), problem.irs_elements)
    if problem.surface.amplifies and objective == "energy-efficiency":
        best = best_active_efficiency(problem)
    assert solution.objective_value == pytest.approx(best, rel=ACCURACY)
    if solution.objective_trace:
        assert solution.objective_trace[-1] == pytest.approx(solution.objective_value, rel=1e-5)
    if problem.surface.amplifies:
        assert solution.upper_bound_bps_hz is solution.objective_bound is None
    else:
        assert solution.upper_bound_bps_hz >= solution.min_rate_bps_hz
        assert (solution.objective_bound >= solution.objective_value) == OBJECTIVES[objective].more_is_better


SEPARATE = replace(unit_problem(0, antennas=3, info=3, snr_db=10), direct=np.diag([3, 2j, 1]), user_weights=(1, 2, 0.1))


@pytest.mark.parametrize(("solver", "objective", "problem"), supported({"separate": SEPARATE}))
@pytest.mark.parametrize("protocol", ["nota", "ota"])
def test_users_who_do_not_disturb_each_other_get_water_filling(solver, objective, problem, protocol):
    gains, weights = np.array([90, 40, 10]), problem.weights

    def filled(level):
        return np.maximum(weights * level - 1 / gains, 0)

    def rate(level):
        return weights @ np.log2(1 + gains * filled(level))

    full = brentq(lambda level: filled(level).sum() - 1, 0, 10)
    best = {
        "max-min": np.log2(1 + 1 / (1 / gains).sum()),
        "sum-rate": rate(full),
        "min-power": (2**FLOOR - 1) * (1 / gains).sum(),
        "energy-efficiency": -minimize_scalar(lambda x: -rate(x) / (filled(x).sum() + 0.1), bounds=(0, full)).fun,
    }[objective]
    solution = solve(problem, protocol, solver=solver, objective=objective)
    assert solution.objective_value == pytest.approx(best, rel=ACCURACY)


CURVE = LogisticHarvester(0.5, 4, 1)
HARVESTING = replace(one_user(energy=1), direct=[[2], [1.2]], energy_min_dbm=20, harvester=CURVE)
RATE_CASES = [case for case in supported({"logistic": HARVESTING}) if case.values[1] in ("max-min", "sum-rate")]


@pytest.mark.parametrize(("solver", "objective", "problem"), RATE_CASES)
def test_a_logistic_harvester_takes_the_time_that_its_curve_needs(solver, objective, problem):
    start, end = 1 / (1 + np.exp(4)), 1 / (1 + np.exp(-4 * 0.44))
    energy_time = 0.1 / (0.5 * (end - start) / (1 - start))
    best = (1 - energy_time) * optimum(objective, lambda power_w: 40 * power_w)
    assert solve(problem, solver=solver, objective=objective).objective_value == pytest.approx(best, rel=ACCURACY)


def test_the_table_of_abilities_leaves_none_untested():
    assert (set(ABILITIES), set(ALL)) == (set(SOLVERS), set(OBJECTIVES))
    for case in supported(THROUGH_SURFACE | {"separate": SEPARATE, "logistic": HARVESTING}, expected=False):
        solver, objective, problem = case.values
        with pytest.raises(ValueError, match=solver):
            solve(problem, solver=solver, objective=objective)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)
@pytest.mark.parametrize("phases", ["random", "equal", "none"])
def test_every_solver_takes_any_surface_whose_phases_are_fixed(solver, surface, phases):
    problem, objective = replace(one_user(elements=3), surface=surface), a_rate_objective(solver)
    solution = solve(problem, phases=phases, solver=solver, objective=objective)
    snr = abs(problem.channel(solution.theta)[0, 0]) ** 2 / problem.receiver_noise_w(solution.theta)[0]
    assert solution.min_rate_bps_hz == pytest.approx(np.log2(1 + snr), rel=ACCURACY)
    assert solution.upper_bound_bps_hz == pytest.approx(np.log2(1 + snr), rel=1e-4)
    assert solution.theta.any() == (phases != "none")


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_can_choose_phases_as_if_the_surface_were_ideal(solver):
    problem = replace(one_user(elements=6), surface=PassiveSurface(0.2))
    paths, direct = problem.irs_to_rx[0] * problem.tx_to_irs[:, 0], problem.direct[0, 0]
    amplitude = abs(direct) + abs(paths) @ problem.surface.amplitude(np.angle(direct / paths))
    objective = a_rate_objective(solver)
    solution = solve(problem, solver=solver, objective=objective, amplitude_aware=False)
    assert solution.min_rate_bps_hz == pytest.approx(np.log2(1 + 10 * amplitude**2), rel=0.03)


@pytest.mark.parametrize(
    ("solver", "objective", "problem"), supported({"silent": replace(SEPARATE, direct=np.zeros((3, 3)))})
)
def test_a_network_without_channels_has_rate_zero_or_is_infeasible(solver, objective, problem):
    solution = solve(problem, solver=solver, objective=objective)
    expected = ("infeasible", None) if objective == "min-power" else ("ok", 0)
    assert (solution.status, solution.objective_value) == expected
