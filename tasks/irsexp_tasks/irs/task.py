"""The default task: draw a network's channels, let a solver design for them, and give the outcome as a row."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from irs_core.channels.drawing import estimate
from irs_core.channels.scenario import Scenario
from irs_core.model.evaluator import evaluate
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.problem import Problem
from irs_core.solvers.joint import JOINT
from irs_core.solvers.kernel_cache import is_compiled
from irs_core.solvers.registry import SOLVERS, AnyMethod, refusal
from irs_core.solvers.solution import Solution
from irs_core.solvers.user_solver import EXTRAS
from irs_core.solving import solve_with, warm_up
from irs_core.streams import Streams
from irsexp_base.settings import Settings
from irsexp_base.user_function import UserFunction
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import Row
from irsexp_tasks.fingerprints import CHANNELS, IRS_TRIAL, MODEL, Code, solver_component
from irsexp_tasks.irs.limits import excess_size
from irsexp_tasks.irs.metrics import DESIGN_METRICS, METRICS, READERS, Solved, design_columns
from irsexp_tasks.point import Point
from irsexp_tasks.results import ResultReader
from irsexp_tasks.task import Task, TrialFunction


@dataclass(frozen=True)
class Trial:
    truth: Problem
    seen: Problem  # the solver's estimate; the truth itself without a CSI error
    solution: Solution


@dataclass(frozen=True)
class Experiment:
    """One point, in the terms of `irs_core`."""

    scenario: Scenario
    method: AnyMethod
    options: Mapping[str, object]
    attachments: Attachments

    def solve(self, seed: int, trial: int) -> Trial:
        streams = Streams(seed, trial)
        draw = self.attachments.draw(self.scenario, seed, trial, self.options)
        seen = estimate(self.scenario, draw, streams)
        solver = self.attachments.solver(self.method.solver, self.options)
        return Trial(draw.problem, seen, solve_with(seen, self.method, streams, solver))

    def row_of(self, trial: Trial) -> Row:
        """Return the trial's metrics; those left out are null."""
        solution, method = trial.solution, self.method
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
        solved = Solved(solution, solution.design, actual, actual.broken())
        return row | {name: read(solved) for name, read in READERS.items()}


IRS = "irs"
TABLES: dict[str, type[Settings]] = {"scenario": Scenario, "method": AnyMethod}


@dataclass(frozen=True, eq=False)
class IrsTask(Task):
    save_designs: bool

    def experiment(self, point: Point) -> Experiment:
        scenario, method = (self.settings(table, point.parameters) for table in TABLES)
        return Experiment(scenario, method, point.options, self.attachments)

    def trial_function(self, point: Point, seed: int) -> TrialFunction:
        experiment = self.experiment(point)
        extras = ResultReader(f"`extras` of {experiment.method.solver}", self.reserved_names)

        def run(number: int) -> Row:
            trial = experiment.solve(seed, number)
            row, design = experiment.row_of(trial), trial.solution.design
            row |= design_columns(design) if self.save_designs and design else {}
            return row | extras.read(trial.solution.extras)

        return run

    def functions(self, point: Point) -> dict[str, UserFunction]:
        functions = self.attachments.functions(point.options)
        if (solver := point.parameters["solver"]) not in SOLVERS:
            with self.attachments.code.running():
                functions["solver"] = UserFunction.load(solver, EXTRAS, point.options)
        return functions

    def code(self, point: Point) -> Code:
        solvers, named = self.built_in_solvers(point), point.parameters["solver"]
        components = [MODEL, CHANNELS, IRS_TRIAL, *map(solver_component, solvers)]
        libraries = [library for solver in solvers for library in SOLVERS[solver].libraries]
        return self.attachments.fingerprints(components, libraries, [] if named in SOLVERS else [named])

    def kind(self, point: Point) -> str:
        return str(point.parameters["solver"])

    def objective(self, point: Point) -> str:
        return OBJECTIVES[point.parameters["objective"]].column

    def refusal(self, point: Point) -> str | None:
        experiment = self.experiment(point)
        reason = refusal(experiment.scenario, experiment.method)
        return excess_size(experiment.scenario) or (reason and f"{reason}.")

    def needs_compiling(self, points: Iterable[Point]) -> bool:
        return any(JOINT.name in self.built_in_solvers(point) for point in points) and not is_compiled()

    def load_built_in_code(self, point: Point) -> None:
        for solver in self.built_in_solvers(point):
            warm_up(solver)

    def built_in_solvers(self, point: Point) -> tuple[str, ...]:
        """Name the solvers whose code the point's trials run."""
        if (solver := SOLVERS.get(point.parameters["solver"])) is None:
            return ()
        return solver.name, *solver.borrows(self.settings("method", point.parameters))


def irs_task(attachments: Attachments | None = None, save_designs: bool = False) -> IrsTask:
    metrics = (*METRICS, *DESIGN_METRICS) if save_designs else METRICS
    return IrsTask(IRS, TABLES, metrics, attachments or Attachments(), save_designs)
