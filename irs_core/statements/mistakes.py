"""The mistakes in a statement that do not keep it from being traced."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from irs_core.model.phases import Phases
from irs_core.statements.judge import run_exactly
from irs_core.statements.statement import BUNDLED, StatementError
from irs_core.statements.tracing import SURFACE_INPUTS, Traced
from irs_core.statements.verdict import Verdict

_HUGE = 1e30
_STEPS = ("round", "floor", "ceil", "eq", "ne", "lt", "le", "gt", "ge", "argmax", "argmin", "stop_gradient")


def doubts(traced: Traced, phases: Phases, uses_slopes: bool, has_csi_error: bool = False) -> list[str]:
    """Name what the statement seems to leave to the search, but the search cannot choose well."""
    program, found = traced.program, []
    sloped = {slot: program.sources[slot] for slot in program.inputs}  # as `sources`, but not through a step
    for step in program.steps:
        is_step = step.primitive.name in _STEPS or np.issubdtype(step.params.get("new_dtype", float), np.integer)
        sloped |= dict.fromkeys(step.outputs, 0 if is_step else _union(sloped, step.inputs))
    parts = {f"{traced.goal.line}: the objective": program.outputs[:1]}
    parts |= {f"{each.line}: the constraint {each.name!r}": (each.small, each.large) for each in traced.constraints}
    for part, slots in parts.items() if uses_slopes else ():
        stepped = _union(program.sources, slots) & ~_union(sloped, slots)
        found += [
            f"{part} depends on {variable.name!r} only through steps, such as jnp.round or a comparison. They have no "
            "slope, so `general` cannot optimise them, and the result may be far from the best."
            for index, variable in enumerate(traced.variables, SURFACE_INPUTS)
            if stepped >> index & 1
        ]
    used = _union(program.sources, [slot for slots in parts.values() for slot in slots])
    if traced.problem.irs_elements and phases != "none" and not used & 0b11:  # θ and H(θ)
        found.append(
            f"{traced.name}: neither the objective nor a constraint depends on the surface, so keys such as phases and "
            "phase_bits have no effect. Use model.channel, or set irs_elements = 0."
        )
    has_beams = traced.problem.bs_antennas == 1 or any(each.dtype is np.complex128 for each in traced.variables)
    if has_csi_error and not has_beams and traced.name not in BUNDLED:
        found.append(
            f"{traced.name}: it has no variable for the beams. A beam that it computes from the channel is computed "
            "again from the true channel, so csi_error does not harm that beam. Use model.beams."
        )
    return found


def _union(bits: Mapping[int, int], slots: Sequence[int]) -> int:
    return reduce(or_, (bits.get(slot, 0) for slot in slots), 0)


def explain_not_finite(traced: Traced, values: Mapping[str, Any]) -> StatementError:
    """Name the part of the statement that has no finite value or slope at these values, nor at many like them."""
    objective, sides, _ = run_exactly(traced, values)
    advice = (
        "at every start. Look for the logarithm or root of a negative number, and for a division by 0. The starts "
        "keep to each variable's low and high, but not to the constraints"
    )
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
        f"{traced.goal.line}: the slope of the objective or of a constraint is NaN {advice}. Look also in the branch "
        "that jnp.where does not take"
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
        if size > _HUGE or 0 < size < _HUGE**-2:
            # The objective may not care, as about a beam that is switched off.
            tamer = run_exactly(traced, {**verdict.values, variable.name: array / math.sqrt(size)})[0]
            if sign * (value - tamer) > 0.1 * abs(value) and abs(value) > abs(tamer):
                how = f" as {variable.name!r} {'grows' if size > 1 else 'shrinks'}"
    if how is not None:
        raise StatementError(
            f"{traced.goal.line}: the problem is unbounded, since the objective improves without end{how}. Add the "
            "constraint that is missing, or give the variable a low and a high"
        )
