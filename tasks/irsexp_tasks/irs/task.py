"""The default task: draw a network's channels, let a solver design for them, and give the outcome as a row."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from irs_core.channels.drawing import estimate
from irs_core.channels.scenario import Scenario
from irs_core.model.evaluator import evaluate
from irs_core.model.keys import HAS_SURFACE
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.problem import Problem
from irs_core.solvers.general import GENERAL
from irs_core.solvers.joint import JOINT
from irs_core.solvers.kernel_cache import is_compiled
from irs_core.solvers.registry import SOLVERS, AnyMethod, default_solver, refusal
from irs_core.solvers.solution import Solution
from irs_core.solvers.user_solver import own_copy, user_solver_function
from irs_core.solving import find_solver, solve_with, warm_up
from irs_core.statements.statement import Statement, StatementError, is_stated
from irs_core.statements.verdict import Verdict
from irs_core.streams import Streams
from irsexp_base.global_random import Caller, seed_globals
from irsexp_base.settings import Fault, Settings, Values
from irsexp_base.trial import Status
from irsexp_base.user_function import UserFunction
from irsexp_tasks.columns import DRAW_CHECKSUM, OBJECTIVE_VALUE, Metric, Row
from irsexp_tasks.fingerprints import CORRECTED, IRS_TRIAL, Code
from irsexp_tasks.inputs import METRICS_KEY, Inputs, is_function_name
from irsexp_tasks.irs.metrics import (
    DESIGN_METRICS,
    METRICS,
    READERS,
    Solved,
    design_columns,
    stated_columns,
    values_columns,
)
from irsexp_tasks.irs.network import NetworkTask, radio_fingerprints
from irsexp_tasks.own import ON_OFFER, random_makers
from irsexp_tasks.point import Point
from irsexp_tasks.results import ResultError, ResultReader
from irsexp_tasks.task import TrialFunction
from irsexp_tasks.user_code.shipping import UserCodeError

if TYPE_CHECKING:
    from irs_core.statements.tracing import Traced

_MOST_TRACED_POINTS = 50
_COMPILING_LIMIT_S = 120.0

# The results that an earlier release had wrong, and the points that they concern. Their stored rows are never extended.
_CORRECTIONS: Mapping[str, Callable[[Values], object]] = {
    "the energy efficiency with an active surface": lambda point: (
        HAS_SURFACE.is_met(point) and point["surface"] == "active"
    ),
    "what the receivers behind a surface that only reflects get": lambda point: (
        HAS_SURFACE.is_met(point) and point["surface"] != "star" and point["transmitting_receivers"]
    ),
    "the search among discrete phases": lambda point: (
        point["solver"] in ("joint", "alternating") and point["phases"] == "optimized" and point["phase_bits"]
    ),
    "the users whom `alternating` serves": lambda point: (
        point["solver"] == "alternating"
        and point["start"] == "best"
        and point["objective"] in ("sum-rate", "energy-efficiency")
    ),
    "the least power that `joint` finds where pairs can feed the energy users": lambda point: (
        (point["solver"], point["objective"], point["protocol"]) == ("joint", "min-power", "nota")
        and point["energy_users"]
        and point["d2d_pairs"]
    ),
    "how `joint` uses the energy slot of a crowded network": lambda point: (
        (point["solver"], point["protocol"]) == ("joint", "nota")
        and point["energy_users"]
        and point["d2d_pairs"]
        and point["info_users"] + point["d2d_pairs"] > point["bs_antennas"]
    ),
    "the convergence of `wmmse` and `sdr`": lambda point: point["solver"] in ("wmmse", "sdr"),
}


@dataclass(frozen=True)
class Trial:
    """One draw, and what the solver made of it."""

    truth: Problem
    seen: Problem  # the solver's estimate; the truth itself without a CSI error
    method: AnyMethod
    solution: Solution
    actual: Verdict | None = None  # of a solved statement, on the true channel

    def row(self) -> Row:
        """Return the trial's metrics; those left out are null."""
        solution, method = self.solution, self.method
        row = {
            "status": solution.status.value,
            "message": solution.message,
            "max_violation": solution.max_violation,
            "converged": solution.converged,
            "iterations": solution.iterations,
            "solver_seconds": solution.solver_seconds,
            "channel_digest": self.truth.digest(),
            DRAW_CHECKSUM: _checksum(self.truth),
        }
        if self.actual:
            return row | stated_columns(solution, self.actual)
        if solution.design is None or solution.evaluation is None:
            return row
        actual = solution.evaluation
        if self.seen is not self.truth:
            actual = evaluate(self.truth, solution.design, method.protocol, method.phases, method.phase_bits)
        solved = Solved(solution, solution.design, actual, actual.broken())
        return row | {name: read(solved) for name, read in READERS.items()}


def _checksum(problem: Problem) -> float:
    """Return Σ ln‖L‖² + (Re ΣL + Im ΣL) / ‖L‖ over the links L that are not 0. Rounding moves it by about 1e-14."""
    total = 0.0
    for link in problem.links:
        if power := np.vdot(link, link).real:
            entries = complex(link.sum())
            total += math.log(power) + (entries.real + entries.imag) / math.sqrt(power)
    return total


class IrsTask(NetworkTask):
    """The task `irs`, in which a solver designs beams and phases for each draw."""

    tables: ClassVar[Mapping[str, type[Settings]]] = {"scenario": Scenario, "method": AnyMethod}
    synonyms: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("n", "elements"), "irs_elements"),
        **dict.fromkeys(("m", "antennas"), "bs_antennas"),
        **dict.fromkeys(("k", "pairs"), "d2d_pairs"),
        **dict.fromkeys(("max_iterations", "max_iter", "iterations"), "max_rounds"),
        "users": "info_users",
        "power": "bs_power_dbm",
        "e_min": "energy_min_dbm",
        "algorithm": "solver",
    }

    def __init__(self, name: str, inputs: Inputs, save_designs: bool = False) -> None:
        super().__init__(name, inputs)
        self.save_designs, self.metrics = save_designs, (*METRICS, *DESIGN_METRICS) if save_designs else METRICS
        self._stated: dict[object, Metric] = {}

    def point(self, values: Values) -> Point:
        point = super().point(values)
        if values.get("solver") is None:
            solver = default_solver(self.scenario(point), self.method(point))
            return point if solver == point.parameters["solver"] else super().point({**values, "solver": solver})
        return point

    def statement(self, point: Point) -> Statement | None:
        if not is_stated(objective := point.parameters["objective"]):
            return None
        with self.inputs.code.running():
            return Statement.load(objective, point.options)

    def outline(self, point: Point, tries: bool = False) -> "Traced":
        """Run the point's statement on one draw, and solve that if `tries`. A mistake raises a `StatementError`."""
        from irs_core.solving_statements import traced_for  # it imports JAX

        statement, method = self.statement(point), self.method(point)
        problem = self.draw(self.scenario(point), 0, 0, point.options).problem
        assert statement
        with self.inputs.code.running():
            if tries:
                solve_with(problem, method.model_copy(update={"min_starts": 1}), Streams(0, 0), None, statement)
            return traced_for(problem, statement, method)

    def input_faults(self, points: Sequence[Point], trials: int) -> list[Fault]:
        """Trace the statements at a sample of the points, and solve each once, which compiles it for the workers."""
        faults, tried = super().input_faults(points, trials), set()
        stated = [] if faults else [point for point in points if is_stated(point.parameters["objective"])]
        firsts = {(self.kind(point), *point.options.items()): point for point in reversed(stated)}.values()
        for point in dict.fromkeys(
            [*reversed(firsts), *stated[:: len(stated) // _MOST_TRACED_POINTS + 1], *stated[-1:]]
        ):
            try:
                self.functions(point)
            except (ImportError, TypeError, ValueError, UserCodeError):  # the check of the options reports it
                continue
            try:
                tries = point.parameters["solver"] == GENERAL.name and self.kind(point) not in tried
                tried.add(self.kind(point))
                reports = self.outline(point, tries).reports
                ResultReader("model.report", self.reserved_names).read(dict.fromkeys(reports))
            except (StatementError, ResultError) as error:
                faults.append(Fault(("objective",), str(error)))
        return faults

    def input_warnings(self, points: Sequence[Point]) -> list[str]:
        warnings = super().input_warnings(points)
        stated = [point for point in points if is_stated(point.parameters["objective"])]
        kinds = {
            (self.kind(each), each.parameters["phases"], self.scenario(each).csi_error > 0): each for each in stated
        }
        for (_, phases, is_estimated), point in kinds.items():
            from irs_core.statements.mistakes import doubts  # it imports JAX

            with suppress(StatementError):  # the trials will report this
                warnings += doubts(
                    self.outline(point), phases, point.parameters["solver"] == GENERAL.name, is_estimated
                )
        return list(dict.fromkeys(warnings))

    def stated_objective(self, point: Point) -> Metric | None:
        if not is_stated(name := point.parameters["objective"]):
            return None
        if (key := (name, *point.options.items())) not in self._stated:
            goal = self.outline(point).goal
            self._stated[key] = Metric(
                name=OBJECTIVE_VALUE,
                type="float",
                label=goal.label or name.rpartition(":")[2],
                unit=goal.unit,
                more_is_better=goal.more_is_better,
                # Nothing else is known to stand for an unsolved trial: a utility may be negative.
                unsolved_value=0.0 if goal.more_is_better and goal.unit.startswith("bps") else None,
            )
        return self._stated[key]

    def method(self, point: Point) -> AnyMethod:
        method: AnyMethod = self.settings("method", point.parameters)
        return method

    def solving(self, point: Point, seed: int) -> Callable[[int], Trial]:
        """Return a function that draws and solves the point's trial of a given number."""
        scenario, method, options = self.scenario(point), self.method(point), point.options
        with self.inputs.code.running():
            solver = find_solver(method.solver, options, scenario)
        statement = self.statement(point)

        def solve(number: int) -> Trial:
            streams, draw = Streams(seed, number), self.draw(scenario, seed, number, options)
            seen = estimate(scenario, draw, streams)
            with self.inputs.code.running():
                if self.inputs.code.sources:
                    seed_globals(Caller.SOLVER, seed, number)
                solution = solve_with(seen, method, streams, solver, statement)
                actual = solution.verdict if solution.status == Status.OK else None
                if statement and actual and seen is not draw.problem:
                    from irs_core.solving_statements import verdict_on

                    seed_globals(Caller.SOLVER, seed, number)  # the statement may draw random numbers
                    actual = verdict_on(draw.problem, statement, method, actual.values)
            return Trial(draw.problem, seen, method, solution, actual)

        return solve

    def trial_function(self, point: Point, seed: int) -> TrialFunction:
        solve = self.solving(point, seed)
        # A solver that was written before there were such columns may give its own.
        newer = ("solver_seconds", *(() if self.statement(point) else (OBJECTIVE_VALUE, "constraint_outage")))
        reports = ResultReader("model.report", self.reserved_names)
        extras = ResultReader(f"`extras` of {self.kind(point)}", self.reserved_names - set(newer))
        measure = self._measuring(point, seed) if self.inputs.metrics else None

        def run(number: int) -> Row:
            trial = solve(number)
            row, design = trial.row(), trial.solution.design
            row |= design_columns(design) if self.save_designs and design else {}
            row |= extras.read(trial.solution.extras)
            if trial.actual:
                row |= values_columns(trial.actual.values) if self.save_designs else {}
                if shared := trial.actual.reports.keys() & trial.solution.extras.keys():
                    raise ResultError(f"model.report and the solver's `extras` both give {min(shared)!r}. Rename one")
                row |= reports.read(trial.actual.reports)
                self.measured_names.update(trial.actual.reports)
            return row | measure(trial, number) if measure and trial.solution.status == Status.OK else row

        return run

    def _measuring(self, point: Point, seed: int) -> Callable[[Trial, int], Row]:
        """Return what calls the grid's `metrics` with a solved trial and its number."""
        function, scenario = self.functions(point)[METRICS_KEY], self.scenario(point)
        reader = ResultReader(self.inputs.metrics, self.reserved_names)

        def measure(trial: Trial, number: int) -> Row:
            makers = random_makers(seed) | {
                "problem": lambda _: own_copy(trial.truth),
                "design": lambda _: trial.solution.design or trial.solution.values,
                "scenario": lambda _: scenario,
            }
            arguments = {name: makers[name](number) for name in function.extras}
            with self.inputs.code.running():
                seed_globals(Caller.METRICS, seed, number)
                result = function.function(**arguments, **dict(function.options))
            row = reader.read(result)
            if shared := row.keys() & trial.solution.extras.keys():
                raise ResultError(
                    f"{self.inputs.metrics} and the solver's `extras` both give {min(shared)!r}. Rename one"
                )
            if shared := row.keys() & trial.solution.reports.keys():
                raise ResultError(f"{self.inputs.metrics} and model.report both give {min(shared)!r}. Rename one")
            self.measured_names.update(row)
            return row

        return measure

    def functions(self, point: Point) -> dict[str, UserFunction]:
        functions = super().functions(point)
        if (solver := point.parameters["solver"]) not in SOLVERS:
            with self.inputs.code.running():
                functions["solver"] = user_solver_function(solver, point.options, has_scenario=True)
        if statement := self.statement(point):
            functions["objective"] = statement.function
        if self.inputs.metrics:
            functions[METRICS_KEY] = self.inputs.function(self.inputs.metrics, (*ON_OFFER, "design"), point.options, 0)
        return functions

    def corrections(self, point: Point) -> list[str]:
        values = self.defaults | dict(point.parameters)
        absent = self.keys.keys() - point.parameters.keys()
        values |= {name: self.keys[name].value_when_absent(values) for name in absent}
        return [name for name, concerns in _CORRECTIONS.items() if concerns(values)]

    def code(self, point: Point) -> Code:
        solvers, named = self.built_in_solvers(point), [point.parameters[key] for key in ("solver", "objective")]
        components = radio_fingerprints(IRS_TRIAL, *(f"{solver} solver" for solver in solvers))
        components |= dict.fromkeys(self.corrections(point), CORRECTED)
        libraries = [library for solver in solvers for library in SOLVERS[solver].libraries]
        libraries += GENERAL.libraries if is_stated(point.parameters["objective"]) and not solvers else ()
        code = self.inputs.fingerprints(components, libraries, list(filter(is_function_name, named)))
        return self.with_own_files(code, point)

    def kind(self, point: Point) -> str:
        solver, objective = point.parameters["solver"], point.parameters["objective"]
        return f"{solver} on {objective}" if is_stated(objective) else str(solver)

    def objective(self, point: Point) -> str:
        name = point.parameters["objective"]
        return OBJECTIVE_VALUE if is_stated(name) else OBJECTIVES[name].column

    def refusal(self, point: Point) -> str | None:
        reason = refusal(self.scenario(point), self.method(point))
        return super().refusal(point) or (reason and f"{reason}.")

    def needs_compiling(self, points: Iterable[Point]) -> bool:
        return any(JOINT.name in self.built_in_solvers(point) for point in points) and not is_compiled()

    def shared_work_limit_s(self, points: Iterable[Point]) -> float:
        return _COMPILING_LIMIT_S if any("jax" in self.code(point).libraries for point in points) else 0.0

    def load_built_in_code(self, point: Point) -> None:
        for solver in self.built_in_solvers(point):
            if SOLVERS[solver].survives_fork:
                warm_up(solver)

    def warm_up(self, point: Point) -> None:
        super().warm_up(point)
        for solver in self.built_in_solvers(point):
            warm_up(solver)

    def built_in_solvers(self, point: Point) -> tuple[str, ...]:
        """Name the solvers whose code the point's trials run."""
        if (solver := SOLVERS.get(point.parameters["solver"])) is None:
            return ()
        return solver.name, *solver.borrows(self.method(point))
