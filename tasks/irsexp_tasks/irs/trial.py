"""One trial: draw, solve, evaluate, and say the outcome as a row."""

from collections.abc import Mapping
from dataclasses import dataclass

from irs_core.channels.drawing import estimate
from irs_core.channels.scenario import Scenario
from irs_core.model.evaluator import evaluate
from irs_core.model.problem import Problem
from irs_core.solvers.registry import AnyMethod
from irs_core.solvers.solution import Solution
from irs_core.solving import solve_with
from irs_core.streams import Streams
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import Row
from irsexp_tasks.irs.metrics import READERS, Solved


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
