"""The metrics of an IRS trial. Each is declared here once, beside the way to read it from a solved trial."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_core.model.evaluator import Evaluation
from irs_core.model.objectives import MAX_MIN, OBJECTIVES
from irs_core.model.problem import Design
from irs_core.solvers.solution import Solution
from irs_core.statements.verdict import Values, Verdict
from irs_core.units import dbm_from_watts
from irsexp_tasks.columns import MESSAGE, OBJECTIVE_VALUE, SAVED_DESIGN, SECONDS, SOLVER_SECONDS, STATUS, Metric, Row


@dataclass(frozen=True)
class Solved:
    solution: Solution
    design: Design
    actual: Evaluation  # on the true channel
    broken: list[str]  # the constraints that do not hold there


_DECLARED: list[Metric] = []
READERS: dict[str, Callable[[Solved], Any]] = {}  # these metrics are null unless the trial is `ok`


def _metric(
    name: str, kind: str, label: str, unit: str, description: str, read: Callable[[Solved], Any] | None, **sense: Any
) -> None:
    _DECLARED.append(Metric(name=name, type=kind, label=label, unit=unit, description=description, **sense))
    if read:
        READERS[name] = read


_GAIN: dict[str, Any] = {"more_is_better": True, "unsolved_value": 0.0}
_COST: dict[str, Any] = {"more_is_better": False}  # an unsolved trial is not free, so nothing stands for it
_MISS: dict[str, Any] = {"more_is_better": False, "unsolved_value": 1.0}
_FLOATS = "list of float"

# fmt: off
_metric("min_rate_bps_hz", "float", "Max-min rate", "bps/Hz",
        "The worst information user's rate on the true channel.",
        lambda trial: trial.actual.min_rate_bps_hz, **_GAIN)
_metric("upper_bound_bps_hz", "float", "Upper bound", "bps/Hz",
        "No design gives the worst user a higher rate on the channel that the solver saw.",
        lambda trial: trial.solution.upper_bound_bps_hz)
_metric("max_violation", "float", "Largest violation", "",
        "The largest relative constraint violation on the channel that the solver saw.", None, **_COST)
_metric("converged", "boolean", "Converged", "", "False if the solver stopped early.", None, more_is_better=True)
_metric("iterations", "integer", "Iterations", "",
        "Rounds of `alternating`; steps of `joint` over all its starts.", None, **_COST)
_DECLARED.append(SECONDS)
_metric("info_rates_bps_hz", _FLOATS, "Users' rates", "bps/Hz", "Each information user's rate on the true channel.",
        lambda trial: trial.actual.info_rates_bps_hz.tolist())
_metric("d2d_rates_bps_hz", _FLOATS, "D2D rates", "bps/Hz", "Each pair's rate on the true channel.",
        lambda trial: trial.actual.d2d_rates_bps_hz.tolist())
_metric("harvested_dbm", _FLOATS, "Harvested power", "dBm", "Each energy user's harvest on the true channel.",
        lambda trial: [dbm_from_watts(power_w) for power_w in trial.actual.harvested_w])
_metric("time_split", _FLOATS, "Time split", "", "Information time, energy time and, under OTA, D2D time.",
        lambda trial: trial.design.t.tolist())
_metric("designed_rate_bps_hz", "float", "Designed rate", "bps/Hz",
        "The worst user's rate on the channel that the solver saw.",
        lambda trial: trial.solution.min_rate_bps_hz, **_GAIN)
_metric("energy_outage", "boolean", "Energy outage", "",
        "Whether an energy user misses its threshold on the true channel.",
        lambda trial: "energy" in trial.broken, **_MISS)
_metric("d2d_outage", "boolean", "D2D outage", "", "Whether a pair misses its threshold on the true channel.",
        lambda trial: "D2D rate" in trial.broken, **_MISS)
_metric("trace_bps_hz", "list of float32", "Convergence", "bps/Hz",
        "The solver's rate at its start and after each iteration.",
        lambda trial: list(trial.solution.trace_bps_hz))
_metric("channel_digest", "text", "Channel digest", "", "A fingerprint of the true channels.", None)
_metric("sum_rate_bps_hz", "float", "Sum rate", "bps/Hz",
        "The information users' rates on the true channel, each times its weight, added up.",
        lambda trial: trial.actual.sum_rate_bps_hz, **_GAIN)
_metric("transmit_power_w", "float", "Transmit power", "W",
        "The base station's power, averaged over time. With `count_surface_power`, it includes `surface_power_w`.",
        lambda trial: trial.actual.transmit_power_w, **_COST)
_metric("energy_efficiency_bps_hz_w", "float", "Energy efficiency", "bps/Hz/W",
        "The sum rate over the power that the base station and the surface consume.",
        lambda trial: trial.actual.energy_efficiency_bps_hz_w, **_GAIN)
_metric("min_sinr", "float", "Worst user's SINR", "", "The least of `info_sinrs`.",
        lambda trial: trial.actual.min_sinr, **_GAIN)
_metric("info_sinrs", _FLOATS, "Users' SINRs", "",
        "Each information user's signal over its interference and noise, as a ratio, on the true channel.",
        lambda trial: trial.actual.info_sinrs.tolist())
_metric("designed_objective", "float", "Designed objective", "",
        "The objective's value on the channel that the solver saw, in the objective's unit.",
        lambda trial: trial.solution.objective_value)
_metric("objective_bound", "float", "Bound on the objective", "",
        "No design has a better objective on the channel that the solver saw. Null where no bound is known.",
        lambda trial: trial.solution.objective_bound)
_metric("objective_trace", "list of float32", "Convergence", "",
        "The objective at the solver's start and after each iteration. Under `max-min`, see `trace_bps_hz`.",
        lambda trial: None if trial.solution.objective == MAX_MIN.name else list(trial.solution.objective_trace))
_metric("rate_floor_outage", "boolean", "Rate outage", "",
        "Whether an information user misses `info_rate_min_bps_hz` on the true channel.",
        lambda trial: "rate floor" in trial.broken, **_MISS)
_metric("surface_power_outage", "boolean", "Surface overload", "",
        "Whether an active surface passes `irs_power_dbm` on the true channel.",
        lambda trial: "surface power" in trial.broken, **_MISS)
_metric("surface_power_w", "float", "Surface's output", "W",
        "The power that leaves an active surface on the true channel, averaged over time. It is 0 for other surfaces.",
        lambda trial: trial.actual.surface_power_w, **_COST)
_metric(OBJECTIVE_VALUE, "float", "Objective", "",
        "The objective's value on the true channel. For a stated problem, the statement gives its label and unit.",
        lambda trial: OBJECTIVES[trial.solution.objective].value(trial.actual))
_metric("constraint_outage", "boolean", "Constraint outage", "", "Whether any constraint fails on the true channel.",
        lambda trial: bool(trial.broken), **_MISS)
_metric("channel_checksum", "float", "Channel checksum", "",
        "A number that tells draws apart, but hardly changes when another processor rounds differently.", None)
# fmt: on

METRICS = (STATUS, MESSAGE, *_DECLARED, SOLVER_SECONDS)


_COMPLEX = {"w": "information beams in √W", "v": "energy beams in √W", "theta": "surface's coefficients"}
_VALUES = "design_values"
_PARTS = {"real": "real", "imag": "imaginary"}

DESIGN_METRICS = (
    *(
        Metric(
            name=f"design_{name}_{part}", type="list of list of float", description=f"The {word} part of the {what}."
        )
        for name, what in _COMPLEX.items()
        for part, word in _PARTS.items()
    ),
    Metric(name=SAVED_DESIGN, type="list of float", description="The D2D powers in W."),
    Metric(name=_VALUES, type="text", description="The variables of a stated problem as JSON, in place of the others."),
)


def stated_columns(solution: Solution, actual: Verdict) -> Row:
    """Return the metrics of a stated problem, which has none of the built-in rates. `actual` is on the true channel."""
    return {
        OBJECTIVE_VALUE: actual.objective_value,
        "designed_objective": solution.objective_value,
        "constraint_outage": not actual.feasible,
        "objective_trace": list(solution.objective_trace),
    }


def values_columns(values: Values) -> Row:
    stored = {
        name: {"shape": each.shape, "real": each.real.ravel().tolist()}
        | ({"imag": each.imag.ravel().tolist()} if np.iscomplexobj(each) else {})
        for name, each in values.items()
    }
    return {_VALUES: json.dumps(stored), SAVED_DESIGN: []}


def values_in(row: Row) -> Values | None:
    values = Values()
    for name, each in json.loads(row.get(_VALUES) or "{}").items():
        numbers = np.array(each["real"]) + 1j * np.array(each["imag"]) if "imag" in each else np.array(each["real"])
        values[name] = numbers.reshape(each["shape"])
    return values or None


def design_columns(design: Design) -> Row:
    matrices = {name: np.atleast_2d(getattr(design, name)) for name in _COMPLEX}
    columns = {
        f"design_{name}_{part}": getattr(each, part).tolist() for name, each in matrices.items() for part in _PARTS
    }
    return columns | {SAVED_DESIGN: design.p.tolist()}


def design_in(row: Row) -> Design | None:
    if row.get(SAVED_DESIGN) is None or row.get(_VALUES):
        return None
    return Design(p=np.array(row[SAVED_DESIGN]), t=np.array(row["time_split"]), **matrices_in(row))


def matrices_in(row: Row) -> dict[str, Any]:
    """Return those of `w`, `v` and `theta` of which the row has both parts."""
    parts = {name: [row.get(f"design_{name}_{part}") for part in _PARTS] for name in _COMPLEX}
    found = {name: np.array(each[0]) + 1j * np.array(each[1]) for name, each in parts.items() if None not in each}
    # Most surfaces have one row of coefficients.
    return {name: each[0] if name == "theta" and len(each) == 1 else each for name, each in found.items()}
