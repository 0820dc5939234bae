"""The maths of irsexp: channels, the problem, its evaluator and its solvers."""

from irs_core.channels.drawing import draw_problem
from irs_core.channels.scenario import Scenario
from irs_core.model.evaluator import Evaluation, evaluate
from irs_core.model.hardware import (
    ActiveSurface,
    BeyondDiagonalSurface,
    LinearHarvester,
    LogisticHarvester,
    PassiveSurface,
    StarSurface,
)
from irs_core.model.problem import Design, Problem
from irs_core.model.problem_file import read_problems
from irs_core.solvers.solution import Solution
from irs_core.solving import solve
from irs_core.statements import log_det_rate, sinrs, steering_vector
from irsexp_base.trial import Status

__all__ = [
    "ActiveSurface",
    "BeyondDiagonalSurface",
    "Design",
    "Evaluation",
    "LinearHarvester",
    "LogisticHarvester",
    "PassiveSurface",
    "Problem",
    "Scenario",
    "Solution",
    "StarSurface",
    "Status",
    "draw_problem",
    "evaluate",
    "log_det_rate",
    "read_problems",
    "sinrs",
    "solve",
    "steering_vector",
]
