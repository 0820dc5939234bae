"""Runs a statement on stand-ins for its variables, records what it computes, and explains its mistakes.

This is done for every problem anew. So whatever the statement reads, from `model.problem`, an option or a global
name, has today's value, and plain Python and NumPy work on all of it.
"""

import contextlib
import difflib
import math
import traceback
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import errors
from jax.extend.core import find_top_trace

from irs_core.model.problem import Problem
from irs_core.model.receivers import MissingGroup
from irs_core.statements.compiling import compiled
from irs_core.statements.model import SURFACE_POWER, Constraint, Goal, Model, Variable, place
from irs_core.statements.program import VARIABLE, Program, Recorder, Step
from irs_core.statements.statement import BUNDLED, Statement, StatementError
from irs_core.units import Reals

SURFACE_INPUTS = 3  # θ, H(θ) and the noise come before the variables
_LIBRARIES = tuple(str(Path(file).parent) for file in (jax.__file__, np.__file__, contextlib.__file__))
_ADVICE = {
    errors.TracerBoolConversionError: (
        "`if`, `while`, `and`, `or`, min() and max() cannot look at a variable, since it has no value yet. "
        "Use jnp.where(condition, a, b), jnp.minimum(a, b), or jnp.array([...]).min()"
    ),
    errors.TracerArrayConversionError: (
        "NumPy cannot compute with a variable, since it has no value yet. Use jax.numpy: jnp.log2 for np.log2"
    ),
    errors.NonConcreteBooleanIndexError: "a variable cannot choose entries. Use jnp.where(condition, a, b)",
    errors.TracerIntegerConversionError: "a variable cannot be a size or an index. Use an option for that",
    errors.ConcretizationTypeError: (
        "float(), the module math and NumPy's arrays cannot take a variable, since it has no value yet. Use "
        "jax.numpy, and collect values in a list for jnp.array"
    ),
}


@dataclass(frozen=True, eq=False)
class Traced:
    """A statement on one problem. The program's outputs are the objective, both sides of each constraint, and the
    reported results. A side is given as its slot."""

    name: str
    problem: Problem
    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...]
    shapes: tuple[tuple[int, ...], ...]  # of the constraints
    goal: Goal
    reports: tuple[str, ...]
    program: Program

    @cached_property
    def constants(self) -> Reals:
        return self.program.constants

    @cached_property
    def sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes]

    @cached_property
    def fixed_sides(self) -> Any:
        """Say for each entry of the constraints whether its small and its large side are constants, (2, entries)."""
        fixed = [[not self.program.sources[side] for side in (each.small, each.large)] for each in self.constraints]
        return np.repeat(np.array(fixed, bool).reshape(-1, 2), self.sizes, axis=0).T

    @cached_property
    def differences(self) -> Any:
        """Say for each entry of the constraints whether it was written as a difference that is compared with 0."""
        return np.repeat(np.array([each.was_difference for each in self.constraints], bool), self.sizes)

    def lines(self) -> list[str]:
        """Describe the objective, the variables and the constraints."""
        goal = self.goal
        label = (goal.label or "its objective") + (f" in {goal.unit}" if goal.unit else "")
        return [
            f"The statement {self.name} {'maximises' if goal.more_is_better else 'minimises'} {label} ({goal.line})",
            f"  variable theta: the surface's coefficients, of shape {self.problem.theta_shape}",
            *(f"  variable {each.name}: {each.description}" for each in self.variables),
            *(
                f"  constraint {each.name}: {size} {'entry' if size == 1 else 'entries'} "
                f"({'added by irsexp' if _is_added(each) else each.line})"
                for each, size in zip(self.constraints, self.sizes, strict=True)
            ),
            *(f"  column {name}" for name in self.reports),
        ]

    def split(self, outputs: list[Any]) -> tuple[Any, Any, list[Any]]:
        """Return the objective, the small and large sides of all constraints, (2, entries), and the results."""
        end = 1 + 2 * len(self.shapes)
        sides = [
            jnp.concatenate(
                [jnp.zeros(0), *(jnp.broadcast_to(*pair).ravel() for pair in zip(each, self.shapes, strict=True))]
            )
            for each in (outputs[1:end:2], outputs[2:end:2])
        ]
        return outputs[0], jnp.stack(sides), outputs[end:]


def trace(statement: Statement, problem: Problem, *, strict: bool = True) -> Traced:
    """Raise a `StatementError` for any mistake. If `strict`, an unused variable or an index out of range is one."""
    try:
        with jax.enable_x64():
            try:
                model, recorder = _record(statement, problem, contextlib.nullcontext())
            except Exception:
                # Perhaps it looks at what jax.numpy made of constants. Computing those at once is slower.
                with jax.default_device(jax.devices("cpu")[0]):
                    model, recorder = _record(statement, problem, jax.ensure_compile_time_eval())
    except Exception as error:
        raise StatementError(_explained(statement, problem, error)) from error
    assert model.goal
    objective, *outputs = recorder.outputs
    constraints = [
        _without_difference(replace(each, small=outputs[2 * index], large=outputs[2 * index + 1]), recorder)
        for index, each in enumerate(model.constraints.values())
    ]
    sides = [side for each in constraints for side in (each.small, each.large)]
    traced = Traced(
        statement.name,
        problem,
        tuple(variable for variable, _ in model.variables.values()),
        tuple(constraints),
        tuple(np.broadcast_shapes(each.small.shape, each.large.shape) for each in model.constraints.values()),
        model.goal,
        tuple(model.reports),
        recorder.program([objective, *sides, *outputs[len(sides) :]]),
    )
    if strict:
        _check_indices(traced.program, recorder)
        _check_all_used(traced)
    return traced


def _record(statement: Statement, problem: Problem, manner: Any) -> tuple[Model, Recorder]:
    models = []

    def stated(theta: Any, channel: Any, noise_w: Any) -> list[Any]:
        def new(variable: Variable) -> Any:
            return VARIABLE.bind(noise_w, aval=jax.core.ShapedArray(variable.shape, variable.dtype))

        recording: Any = find_top_trace(())
        recording.__class__ = _copying(recording.__class__)
        models.append(model := Model(problem, theta, channel, noise_w, new))
        with manner:
            statement.function(model, {})
        if model.goal is None:
            raise StatementError("it has no objective. End it with model.maximize(value) or model.minimize(value)")
        _limit_the_surface(model)
        sides = [side for each in model.constraints.values() for side in (each.small, each.large)]
        return [model.objective, *sides, *model.reports.values()]

    shapes = (problem.theta_shape, np.complex128), (problem.direct.shape, np.complex128), (len(problem.direct), float)
    recorder = Recorder(jax.make_jaxpr(stated)(*(np.empty(*each) for each in shapes)))
    return models[0], recorder


@cache
def _copying(base: Any) -> Any:
    """Make JAX's recording copy each NumPy array as it is used.

    JAX itself keeps only a reference. So an array that a loop fills anew would have its last values in every pass.
    """

    def new_const(self: Any, value: Any, *others: Any, **named: Any) -> Any:
        return base.new_const(self, value.copy() if isinstance(value, np.ndarray) else value, *others, **named)

    return type(base.__name__, (base,), {"__slots__": (), "new_const": new_const})


def _limit_the_surface(model: Model) -> None:
    """Hold an active surface to its power while all beams and pairs send at once, unless the statement says how."""
    if (limit_w := model.surface_limit_w) is None or SURFACE_POWER in model.constraints:
        return
    if not (beams := [value for variable, value in model.variables.values() if variable.kind == "beams"]):
        raise StatementError(
            "it has no beams, so irsexp cannot tell what reaches the active surface. State that surface's limit: "
            f'model.at_most("{SURFACE_POWER}", output_w, model.surface_limit_w)'
        )
    model.at_most(SURFACE_POWER, model.surface_output_w(jnp.concatenate(beams, 1), model.problem.d2d_power_w), limit_w)


def _without_difference(constraint: Constraint, recorder: Recorder) -> Constraint:
    """Write 0 ≤ a − b as b ≤ a, whose sides show how large a violation is."""
    for zero, other, order in ((constraint.small, constraint.large, -1), (constraint.large, constraint.small, 1)):
        if recorder.is_zero(zero) and (step := recorder.makers.get(other)) and step.primitive is jax.lax.sub_p:
            small, large = step.inputs[::order]
            return replace(constraint, small=small, large=large, was_difference=True)
    return constraint


def _is_added(constraint: Constraint) -> bool:
    return constraint.name == SURFACE_POWER and constraint.line.startswith(Path(__file__).name)


def _check_indices(program: Program, recorder: Recorder) -> None:
    """Refuse a constant index that NumPy would refuse. JAX would take the nearest entry, or skip the update."""
    uses = [(step, *each) for step in program.steps for each in _indexed_axes(step) if not program.sources[each[0]]]
    if not uses:
        return
    indices = recorder.program([slot for _, slot, _ in uses])

    def compute(constants: Any) -> list[Any]:
        return indices.run(indices.unpack(constants), [None] * len(indices.inputs))

    found = compiled(f"indices {indices.structure}", compute, [indices.constants])(indices.constants)
    for (step, _, axes), each in zip(uses, map(np.asarray, found), strict=True):
        lengths = np.array(recorder.avals[step.inputs[0]].shape)[list(axes)]
        outside = (each < 0) | (each >= lengths)
        if outside.any() and recorder.avals[step.outputs[0]].size and (line := _subscripts_line(step)):
            index, length = (part[outside][0] for part in np.broadcast_arrays(each, lengths))
            raise StatementError(
                f"{line}: the index {index - length * (index < 0)} is outside an axis of length {length}. The first "
                "entry has the index 0"
            )


def _indexed_axes(step: Step) -> list[tuple[int, tuple[int, ...]]]:
    """Return each slot that holds indices into the step's first input, with the axes that they count along."""
    name, numbers = step.primitive.name, step.params.get("dimension_numbers")
    if name == "dynamic_slice":
        return [(slot, (axis,)) for axis, slot in enumerate(step.inputs[1:])]
    if numbers and name.startswith(("gather", "scatter")):
        return [(step.inputs[1], numbers.start_index_map if name == "gather" else numbers.scatter_dims_to_operand_dims)]
    return []


def _subscripts_line(step: Step) -> str | None:
    """Name the user's line with the brackets. JAX's own functions go out of range on purpose."""
    frames = step.origin.frames if step.origin else []
    names = [Path(frame.file_name).name for frame in frames]
    outer = frames[names.index("array_methods.py") :] if "array_methods.py" in names else []
    frame = next((each for each in outer if Path(each.file_name).name not in ("array_methods.py", "core.py")), None)
    return place(frame.file_name, frame.line_num) if frame and _is_users(frame.file_name) else None


def _check_all_used(traced: Traced) -> None:
    sources, used = traced.program.sources, traced.program.sources[traced.program.outputs[0]]
    for each in traced.constraints:
        used |= 0 if _is_added(each) else sources[each.small] | sources[each.large]
    for index, variable in enumerate(traced.variables, SURFACE_INPUTS):
        if not used >> index & 1 and 0 not in variable.shape:
            raise StatementError(
                f"{variable.line}: neither the objective nor a constraint depends on the variable {variable.name!r}. "
                "Use it, or remove it"
            )


def _explained(statement: Statement, problem: Problem, error: Exception) -> str:
    """Name the innermost line of the user's own code, and say in plain words what is wrong there."""
    if statement.name in BUNDLED and (type(error) is ValueError or isinstance(error, MissingGroup)):
        return f"{statement.name}: {error}"  # it refuses the network, and its line is of no use to the user
    causes = (error, error.__cause__, error.__context__)
    advice = next((text for cause in causes for kind, text in _ADVICE.items() if isinstance(cause, kind)), None)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
    if isinstance(error, StatementError):
        advice = str(error)
    elif advice is None:
        text = str(error.args[0] if isinstance(error, KeyError) and error.args else error).partition("\n")[0]
        advice = f"{type(error).__name__}: {text.rstrip('.')}{_hint(error, problem)}"
    elif frames and ".noise_w" in (frames[-1].line or ""):
        advice += ". Even model.noise_w depends on a variable, θ. The plain number is model.problem.noise_w"
    if not frames:
        return f"{statement.name}: {advice}"
    code = f" (`{frames[-1].line}`)" if frames[-1].line else ""
    return f"{place(frames[-1].filename, frames[-1].lineno)}{code}: {advice}"


def _hint(error: Exception, problem: Problem) -> str:
    if isinstance(error, AttributeError) and error.name:
        names = [name for name in dir(error.obj) if not name.startswith("_")]
        return "".join(f". Did you mean {name}?" for name in difflib.get_close_matches(error.name, names, 1))
    if problem.d2d_pairs and f"({problem.direct.shape[1]},) and ({problem.bs_antennas},)" in str(error):
        return (
            ". The channel also has a column for each D2D transmitter. Set d2d_pairs = 0, or use "
            "model.channel[:, : model.problem.bs_antennas]"
        )
    return ""


def _is_users(file: str) -> bool:
    if Path(file).parent.name == "bundled":
        return True
    packages = {"irs_core", "irsexp_base", "site-packages", "dist-packages"}
    return packages.isdisjoint(Path(file).parts) and not file.startswith(_LIBRARIES)
