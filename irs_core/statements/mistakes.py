"""The mistakes in a statement that show only when it runs on numbers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from irs_core.statements.judge import run_exactly
from irs_core.statements.statement import StatementError
from irs_core.statements.tracing import Traced
from irs_core.statements.verdict import Verdict

_HUGE = 1e30


def explain_not_finite(traced: Traced, values: Mapping[str, Any]) -> StatementError:
    """Name the part of the statement that has no finite value or slope at these values, nor at many like them."""
    objective, sides, _ = run_exactly(traced, values)
    advice = "at every start. Look for the logarithm or root of a negative number, and for a division by 0"
    for constraint, part in zip(
        traced.constraints, np.split(sides, np.cumsum(traced.sizes, dtype=int), 1), strict=False
    ):
        if np.isnan(part).any() or np.isposinf(part[0] - part[1]).any():
            return StatementError(f"{constraint.line}: the constraint {constraint.name!r} is NaN or infinite {advice}")
    if not np.isfinite(objective):
        return StatementError(
            f"{traced.goal.line}: the objective is {'NaN' if np.isnan(objective) else objective} {advice}"
        )
    return StatementError(
        f"{traced.goal.line}: the slope of the objective or of a constraint is NaN {advice}, also in the branch that "
        "jnp.where does not take"
    )


def check_bounded(traced: Traced, verdict: Verdict, first_objective: float) -> None:
    """Refuse a result that only ended because numbers have a greatest size, and a least one."""
    if not verdict.feasible:
        return
    value, sign = verdict.objective_value, 1 if traced.goal.more_is_better else -1
    how = "" if sign * value > _HUGE * abs(first_objective) > 0 and abs(value) > _HUGE else None
    for variable in traced.variables:
        array = verdict.values[variable.name]
        size = abs(array).max(initial=0)
        if size > _HUGE or (variable.kind == "beams" and 0 < size < _HUGE**-2):
            # The objective may not care, as about a beam that is switched off.
            tamer = run_exactly(traced, {**verdict.values, variable.name: array / math.sqrt(size)})[0]
            if sign * (value - tamer) > 0.1 * abs(value) and abs(value) > abs(tamer):
                how = f" as {variable.name!r} {'grows' if size > 1 else 'shrinks'}"
    if how is not None:
        raise StatementError(
            f"{traced.goal.line}: the problem is unbounded, since the objective improves without end{how}. Add the "
            "constraint that is missing, or give the variable a low and a high"
        )
