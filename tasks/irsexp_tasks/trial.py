"""One trial: draw, solve, evaluate, and say the outcome as a row."""

import time
from dataclasses import dataclass

from irs_core.channels.drawing import estimate
from irs_core.model.evaluator import evaluate
from irs_core.model.problem import Problem
from irs_core.solvers.solution import Solution, Status
from irs_core.solving import solve_with
from irs_core.streams import Streams
from irs_core.units import dbm_from_watts
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import Row
from irsexp_tasks.point import Point


@dataclass(frozen=True)
class Trial:
    truth: Problem
    seen: Problem  # the solver's estimate; the truth itself without a CSI error
    solution: Solution


def solve_trial(point: Point, seed: int, trial: int, attachments: Attachments) -> Trial:
    streams = Streams(seed, trial)
    draw = attachments.draw(point.scenario, seed, trial)
    seen = estimate(point.scenario, draw, streams)
    return Trial(draw.problem, seen, solve_with(seen, point.method, streams, attachments.solver(point.method.solver)))


def run_trial(point: Point, seed: int, trial: int, attachments: Attachments) -> Row:
    """Return the trial's result columns; those left out are null. An exception becomes an `error` row."""
    start = time.perf_counter()
    try:
        row = results_of(point, solve_trial(point, seed, trial, attachments))
    except Exception as error:
        row = {"status": Status.ERROR.value, "message": f"{type(error).__name__}: {error}"}
    return {**row, "seconds": time.perf_counter() - start}


def results_of(point: Point, trial: Trial) -> Row:
    solution, method = trial.solution, point.method
    row = {
        "status": solution.status.value,
        "message": solution.message,
        "max_violation": solution.max_violation,
        "converged": solution.converged,
        "iterations": solution.iterations,
        "channel_digest": trial.truth.digest(),
    }
    if solution.design is None or solution.evaluation is None:
        return row
    actual = solution.evaluation
    if trial.seen is not trial.truth:
        actual = evaluate(trial.truth, solution.design, method.protocol, method.phases, method.phase_bits)
    broken = actual.broken()
    return {
        **row,
        "min_rate_bps_hz": actual.min_rate_bps_hz,
        "upper_bound_bps_hz": solution.upper_bound_bps_hz,
        "info_rates_bps_hz": actual.info_rates_bps_hz.tolist(),
        "d2d_rates_bps_hz": actual.d2d_rates_bps_hz.tolist(),
        "harvested_dbm": [dbm_from_watts(power_w) for power_w in actual.harvested_w],
        "time_split": solution.design.t.tolist(),
        "designed_rate_bps_hz": solution.min_rate_bps_hz,
        "energy_outage": "energy" in broken,
        "d2d_outage": "D2D rate" in broken,
        "trace_bps_hz": list(solution.trace_bps_hz),
    }
