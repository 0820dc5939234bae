"""The judge of a stated problem: the statement itself, run exactly, on a channel that NumPy computes from θ."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from irs_core.model.evaluator import TOLERANCE, phase_violations
from irs_core.model.phases import Phases
from irs_core.statements.compiling import compiled
from irs_core.statements.model import THETA, Variable
from irs_core.statements.tracing import Traced
from irs_core.statements.verdict import Values, Verdict
from irs_core.units import Reals, power_of

_NUDGES = 4


def judge(traced: Traced, given: Mapping[str, Any], phases: Phases | None, phase_bits: int = 0) -> Verdict:
    """Compute a design's objective, results and violations. θ is not checked if `phases` is None.

    A violation is relative to the constraint's limit. Where the limit is 0 or depends on variables, it is relative
    to the larger side, or to how much the sides move with the variables if that is more. Against 0, each entry of a
    variable moves by a share of the whole variable's size, so that an entry can count as 0. Otherwise it moves by a
    share of its own size.
    """
    values = as_values(traced, given)
    objective, (small, large), reports = run_exactly(traced, values)
    with np.errstate(all="ignore"):
        excess = np.where(small == large, 0, small - large)
        limit = np.where(traced.fixed_sides[0], small, np.where(traced.fixed_sides[1], large, 0))
        scale = np.where(limit == 0, np.maximum(abs(small), abs(large)), abs(limit))
        if ((limit == 0) & (excess > TOLERANCE * scale)).any():
            against_zero = traced.fixed_sides.any(0) | traced.differences
            moves = np.where(against_zero, *(_sensitivity(traced, values, excess, each) for each in (_typical, abs)))
            scale = np.where(limit == 0, np.fmax(scale, moves), scale)
        amounts = np.where(np.isinf(excess) | (excess == 0), excess, excess / scale)
        ranges = {f"range of {each.name}": _out_of_range(each, values[each.name]) for each in traced.variables}
        if phases:
            ranges["phases"] = phase_violations(traced.problem, values[THETA], phases, phase_bits)
    names = [each.name for each in traced.constraints]
    constraints = dict(zip(names, np.split(amounts, np.cumsum(traced.sizes, dtype=int)), strict=False))
    return Verdict(values, objective, constraints, ranges, dict(zip(traced.reports, reports, strict=True)))


def run_exactly(traced: Traced, values: Mapping[str, Any]) -> tuple[float, Reals, list[Any]]:
    """Return the objective, the small and large sides of the constraints, (2, entries), and the reported results."""
    program, problem, theta = traced.program, traced.problem, values[THETA]
    inputs = [theta, problem.channel(theta), problem.receiver_noise_w(theta)]
    arguments = traced.constants, [*inputs, *(values[each.name] for each in traced.variables)]

    def exact(constants: Any, inputs: list[Any]) -> Any:
        return traced.split(program.run(program.unpack(constants), inputs))

    objective, sides, reports = compiled(f"exact {traced.shapes} {program.structure}", exact, arguments)(*arguments)
    return float(np.asarray(objective)), np.asarray(sides), [np.array(each)[()] for each in reports]


def as_values(traced: Traced, given: Mapping[str, Any]) -> Values:
    """Copy θ and each variable into an array of its declared shape and type."""
    forms = {each.name: (each.shape, each.dtype) for each in traced.variables}
    forms[THETA] = traced.problem.theta_shape, np.complex128
    values = Values()
    for name, (shape, dtype) in forms.items():
        if name not in given and 0 not in shape:
            raise ValueError(f"the solver gave no {name!r}. Return a dictionary with {', '.join(map(repr, forms))}")
        try:
            array = np.array(given.get(name, ()), np.complex128)
        except (TypeError, ValueError):
            raise TypeError(f"the solver's {name!r} is not an array of numbers") from None
        if array.squeeze().shape != np.empty(shape).squeeze().shape and (array.size or 0 not in shape):
            raise ValueError(f"the solver's {name!r} has shape {array.shape}, but the statement needs {shape}")
        if dtype is np.float64 and array.imag.any():
            raise TypeError(f"the solver's {name!r} must be real")
        values[name] = (array.real.copy() if dtype is np.float64 else array).reshape(shape)
    return values


def _out_of_range(variable: Variable, value: Any) -> Reals:
    if variable.kind == "beams":
        return np.array([(power_of(value).sum() - variable.high) / (variable.high or 1e-300)])
    if variable.kind == "shares":
        return np.array([abs(value.sum() - 1), *-value])
    if variable.kind == "complex":
        return np.ravel(0 * abs(value))
    span = variable.high - variable.low
    scale = np.where(np.isfinite(span) & (span > 0), span, abs(value).max(initial=0) or 1.0)
    return np.ravel(np.maximum(variable.low - value, value - variable.high) / scale)


def _sensitivity(traced: Traced, values: Values, excess: Reals, size_of: Callable[[Any], Any]) -> Reals:
    """Return how far each constraint moves when all variables move by one part in a million, times a million."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(_NUDGES):
        nudged = {}
        for name, value in values.items():
            noise = rng.standard_normal((2, *value.shape))
            step = noise[0] + 1j * noise[1] if np.iscomplexobj(value) else noise[0]
            nudged[name] = value + TOLERANCE * step * size_of(value)
        small, large = run_exactly(traced, nudged)[1]
        changes.append(abs(small - large - excess) / TOLERANCE)
    sensitivity: Reals = np.median(changes, axis=0)
    return sensitivity


def _typical(value: Any) -> Any:
    return np.sqrt(np.sum(abs(value) ** 2) / max(value.size, 1))
