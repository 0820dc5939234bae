"""What a statement is given. Each method declares one part of the problem."""

import inspect
import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from irs_core.model.hardware import ActiveSurface
from irs_core.model.problem import Problem
from irs_core.statements.statement import StatementError
from irs_core.units import Reals

THETA, SURFACE_POWER = "theta", "surface power"
Shape = int | Sequence[int]
Kind = Literal["beams", "real", "complex", "shares"]


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    kind: Kind
    shape: tuple[int, ...]
    low: Reals  # of each real entry
    high: Reals  # of each real entry, or of the total power of beams in W
    line: str  # where it was declared

    @property
    def dtype(self) -> type[np.generic]:
        return np.complex128 if self.kind in ("beams", "complex") else np.float64

    @property
    def description(self) -> str:
        words = {
            "beams": f"complex beams with at most {self.high.max(initial=0):.4g} W in all",
            "real": f"real numbers from {self.low.min(initial=np.inf):.4g} to {self.high.max(initial=-np.inf):.4g}",
            "complex": "complex numbers",
            "shares": "shares that add up to 1",
        }
        return f"{words[self.kind]}, of shape {self.shape}"


@dataclass(frozen=True, eq=False)
class Constraint:
    """small ≤ large, entry by entry."""

    name: str
    small: Any
    large: Any
    line: str
    was_difference: bool = False  # whether it was written as small − large ≤ 0


@dataclass(frozen=True)
class Goal:
    """Which way the objective goes, and its name in tables and figures."""

    more_is_better: bool
    label: str
    unit: str
    line: str


class Model:
    """The argument of a statement.

    Attributes:
        problem: The `Problem`. Its sizes, rows, budgets and thresholds are plain Python values.
        theta, channel: The surface's coefficients θ, and H(θ), (R, M + K).
        noise_w: Each row's noise, with what an active surface adds, (R,).
    """

    def __init__(self, problem: Problem, theta: Any, channel: Any, noise_w: Any, new: Callable[[Variable], Any]):
        self.problem, self.theta, self.channel, self.noise_w, self._new = problem, theta, channel, noise_w, new
        self.variables: dict[str, tuple[Variable, Any]] = {}
        self.constraints: dict[str, Constraint] = {}
        self.reports: dict[str, Any] = {}
        self.goal: Goal | None = None
        self.objective: Any = None
        self._trace = get_opaque_trace_state()

    def beams(self, name: str, count: int, power_w: float | None = None) -> Any:
        """Declare complex beams in √W, (M, count). Their total power is at most `power_w`, by default the budget."""
        limit_w = _constant(self.problem.bs_power_w if power_w is None else power_w, "power_w")
        if limit_w.shape or not 0 <= limit_w < math.inf:
            raise StatementError("power_w must be one finite number from 0. For other limits, use model.at_most")
        return self._declare(name, "beams", (self.problem.bs_antennas, _count(count)), np.zeros(()), limit_w)

    def real(self, name: str, shape: Shape = (), low: Any = -math.inf, high: Any = math.inf) -> Any:
        """Declare real numbers from `low` to `high`. Each bound is one number, or one for each entry."""
        bounds = (
            _constant(-math.inf if low is None else low, "low"),
            _constant(math.inf if high is None else high, "high"),
        )
        if isinstance(shape, int) and not shape and (bounds[0] > 0).all() and np.isinf(bounds[1]).all():
            raise StatementError(f"the second argument is the shape. For one number, write low=0, high={low}")
        low, high = (np.broadcast_to(bound, _shape(shape)) for bound in bounds)
        if not ((low <= high) & (low < math.inf) & (high > -math.inf)).all():
            raise StatementError(f"no number lies between low and high of {name!r}. Give a low that is at most high")
        return self._declare(name, "real", low.shape, low, high)

    def complex(self, name: str, shape: Shape = ()) -> Any:
        """Declare complex numbers of any size."""
        return self._declare(name, "complex", _shape(shape), np.zeros(()), np.zeros(()))

    def shares(self, name: str, count: int) -> Any:
        """Declare numbers from 0 that add up to 1, (count,)."""
        if not _count(count):
            raise StatementError(f"{name!r} needs at least one share, so that they can add up to 1")
        return self._declare(name, "shares", (_count(count),), np.zeros(()), np.ones(()))

    def at_least(self, name: str, value: Any, limit: Any) -> None:
        """Demand value ≥ limit, entry by entry."""
        self._constrain(name, limit, value)

    def at_most(self, name: str, value: Any, limit: Any) -> None:
        """Demand value ≤ limit, entry by entry."""
        self._constrain(name, value, limit)

    def maximize(self, value: Any, label: str = "", unit: str = "") -> None:
        """Set the objective to one real number, of which more is better. Tables and figures show `label` and `unit`."""
        self._aim(value, Goal(True, label, unit, self._callers_line()))

    def minimize(self, value: Any, label: str = "", unit: str = "") -> None:
        """Set the objective to one real number, of which less is better."""
        self._aim(value, Goal(False, label, unit, self._callers_line()))

    def report(self, **values: Any) -> None:
        """Store further results as columns: real numbers, booleans, or flat arrays."""
        self._callers_line()
        for name, value in values.items():
            if name in self.reports:
                raise StatementError(f"{name} is reported twice. Give each result a name of its own")
            array = _array(value)
            if array.ndim > 1 or array.dtype.kind == "c":
                raise StatementError(f"the result {name} must be a real number or a flat array of real numbers")
            self.reports[name] = array

    def surface_output_w(self, beams: Any = None, d2d_power_w: Any = 0.0) -> Any:
        """Return the power that leaves an active surface while these beams and D2D powers are sent; else 0.

        It is ‖diag(θ)·tx_to_irs·x‖² + σ_v²·‖θ‖², averaged over the transmitted vector x.
        """
        net, surface = self.problem, self.problem.surface
        if isinstance(surface, ActiveSurface):
            gains, output_w = self.theta[:, None] * net.tx_to_irs, surface.noise_w * (abs(self.theta) ** 2).sum()
        elif amplifier := self._amplifier():
            gains, output_w = amplifier.gains, amplifier.noise_w
        else:
            return 0.0
        if beams is not None:
            output_w += (abs(gains[:, : net.bs_antennas] @ beams) ** 2).sum()
        return output_w + (abs(gains[:, net.bs_antennas :]) ** 2 * d2d_power_w).sum() if net.d2d_pairs else output_w

    @property
    def surface_limit_w(self) -> float | None:
        """The most power that may leave an active surface, and None for any other."""
        return amplifier.power_w if (amplifier := self._amplifier()) else None

    def _amplifier(self) -> Any:
        return self.problem.surface.amplifier(self.problem.tx_to_irs, np.zeros(self.problem.theta_shape, np.complex128))

    def _declare(self, name: str, kind: Kind, shape: tuple[int, ...], low: Reals, high: Reals) -> Any:
        if not isinstance(name, str) or not name:
            raise StatementError(f'the first argument is the variable\'s name, such as model.{kind}("x", ...)')
        if name == THETA:
            raise StatementError("irsexp declares theta itself. Use model.theta, or give this variable another name")
        if name in self.variables:
            first = self.variables[name][0].line
            raise StatementError(f"the name {name!r} is used twice, first at {first}. Give each variable its own name")
        variable = Variable(name, kind, shape, low, high, self._callers_line())
        self.variables[name] = variable, self._new(variable)
        return self.variables[name][1]

    def _constrain(self, name: str, small: Any, large: Any) -> None:
        if not isinstance(name, str):
            raise StatementError('the first argument is the constraint\'s name: model.at_least("rate", rates, 1.0)')
        if name in self.constraints:
            raise StatementError(
                f"the name {name!r} is used twice, first at {self.constraints[name].line}. Give each constraint its "
                'own name. In a loop, write f"rate {k}"'
            )
        small, large = (_real(side, f"the constraint {name!r}") for side in (small, large))
        if np.broadcast_shapes(small.shape, large.shape) not in (small.shape, large.shape):
            raise StatementError(
                f"the two sides of {name!r} have the shapes {small.shape} and {large.shape}, so each entry would be "
                "compared with all the others. Give both the same shape"
            )
        self.constraints[name] = Constraint(name, small, large, self._callers_line())

    def _aim(self, value: Any, goal: Goal) -> None:
        if self.goal:
            raise StatementError(
                f"this is a second objective, after the one at {self.goal.line}. Add the two with weights, or make "
                "one of them a constraint"
            )
        if not (isinstance(goal.label, str) and isinstance(goal.unit, str)):
            raise StatementError("the label and the unit must be text. Give the objective as one number before them")
        value = _real(value, "the objective")
        if value.size != 1:
            raise StatementError(
                f"the objective has the shape {value.shape}, but must be one number. Use .sum(), .mean() or .min()"
            )
        self.goal, self.objective = goal, value.reshape(())

    def _callers_line(self) -> str:
        """Name the line that called a method. It must not be in a function that JAX runs in a way of its own."""
        if get_opaque_trace_state() != self._trace:
            raise StatementError(
                "`model` cannot take this inside jax.vmap, jax.jit, or a loop or branch of JAX's. Move it out"
            )
        frames = traceback.walk_stack(inspect.currentframe())
        frame, number = next((frame, number) for frame, number in frames if frame.f_code.co_filename != __file__)
        return place(frame.f_code.co_filename, number)


def _array(value: Any) -> Any:
    """A constant stays with NumPy, so that its value can be looked at."""
    return jnp.asarray(value) if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)) else _plain(value)


def _plain(value: Any) -> Any:
    """Make a copy, since the statement may go on to change its array."""
    if (array := np.array(value)).dtype.kind not in "biufc":
        raise StatementError(f"{value!r} is not a number or an array of numbers")
    return array


def _real(value: Any, subject: str) -> Any:
    array = _array(value)
    if array.dtype.kind == "c":
        raise StatementError(f"{subject} is complex, but must be real. Use abs(x) ** 2 for a power, or x.real")
    if array.dtype.kind == "b":
        raise StatementError(f"{subject} is true or false, which has no slope. Give the number that is compared")
    return array if array.dtype == np.float64 else array.astype(np.float64)


def _constant(value: Any, argument: str) -> Reals:
    try:
        array = _plain(value)
    except jax.errors.TracerArrayConversionError as error:
        raise StatementError(
            f"{argument} must not depend on a variable. State such a limit with model.at_most or model.at_least"
        ) from error
    if array.dtype.kind == "c":
        raise StatementError(f"{argument} must be real")
    return np.asarray(array, np.float64)


def _shape(shape: Shape) -> tuple[int, ...]:
    """An option may give a size as 4.0."""
    sizes = _constant(shape, "a size").ravel()
    if (sizes < 0).any() or (sizes % 1).any():
        raise StatementError(f"a size must be a whole number from 0, not {', '.join(f'{size:g}' for size in sizes)}")
    return tuple(map(int, sizes))


def _count(count: int) -> int:
    if len(sizes := _shape(count)) != 1:
        raise StatementError(f"count must be one number, not {count}")
    return sizes[0]


def place(file: str, line: int | None) -> str:
    name = file.replace("\\", "/").rpartition("/")[2]
    return f"{'the cell' if name.removesuffix('.py').isdigit() else name}, line {line}"  # Jupyter numbers its files
