"""The sub-problems' convex constraints, each as one cone. CVXPY's atoms would add variables and rows for them."""

import cvxpy as cp
import numpy as np

from irs_core.solvers.alternating.layout import Indices


def squares_at_most(entries: cp.Expression, first: cp.Expression, second: cp.Expression | float) -> cp.Constraint:
    """State ‖entries‖² ≤ first · second."""
    return cp.SOC(first + second, cp.hstack([2 * entries, first - second]))


def grouped_squares_at_most(entries: cp.Expression, groups: Indices, limits: cp.Expression) -> list[cp.Constraint]:
    """State ‖entries[groups == g]‖² ≤ limits[g] for every g."""
    members = (np.flatnonzero(groups == group) for group in range(limits.size))
    return [
        squares_at_most(entries[rows], limits[group], 1) if len(rows) else limits[group] >= 0
        for group, rows in enumerate(members)
    ]


def lines_at_least(lines: cp.Expression, asked: cp.Expression) -> cp.Constraint:
    """State that each user's lines, which follow one another, are all at least what is asked of that user."""
    constraint: cp.Constraint = lines >= asked[np.repeat(np.arange(asked.size), lines.size // asked.size)]
    return constraint


def reciprocal_at_most(denominator: cp.Expression, limit: cp.Expression) -> cp.Constraint:
    """State 1 / denominator ≤ limit and denominator > 0, entry by entry."""
    return cp.SOC(limit + denominator, cp.vstack([np.full(limit.shape, 2.0), limit - denominator]))
