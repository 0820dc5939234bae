"""The maths of irsexp: channels, the problem, its evaluator and its solvers."""

from irs_core.channels import draw_problem
from irs_core.evaluator import Evaluation, evaluate
from irs_core.problem import Design, Problem
from irs_core.problem_file import read_problems
from irs_core.scenario import Scenario
from irs_core.solution import Solution, Status
from irs_core.solving import solve

__all__ = [
    "Design",
    "Evaluation",
    "Problem",
    "Scenario",
    "Solution",
    "Status",
    "draw_problem",
    "evaluate",
    "read_problems",
    "solve",
]
