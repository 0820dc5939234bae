"""What a solver hands back, and what `solve` makes of it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from math import isfinite
from typing import Any

from numpy.typing import NDArray

from irs_core.model.evaluator import Evaluation
from irs_core.model.objectives import MAX_MIN, OBJECTIVES
from irs_core.model.problem import Design
from irs_core.statements.verdict import Values, Verdict
from irs_core.units import Complexes, Reals
from irsexp_base.trial import Status


@dataclass(frozen=True, eq=False)
class Search:
    """A solver's own account of its work, before the evaluator has judged it."""

    design: Design | None
    iterations: int = 0
    converged: bool = True
    trace_bps_hz: tuple[float, ...] = ()  # the worst user's rate at the start and after each iteration
    message: str = ""
    _: KW_ONLY
    objective_trace: tuple[float, ...] = ()  # the same for the objective's value; under max-min either trace will do
    extras: Mapping[str, Any] = field(default_factory=dict)  # numbers, booleans, text or lists; each becomes a column
    own_seconds: float | None = None  # the processor time of a user's function, without irsexp's work around it
    values: Mapping[str, Any] | None = None  # for a stated problem, in place of the design

    def with_phases(self, theta: Complexes) -> "Search":
        """Put back the phases that were fixed before the solver saw the problem."""
        return replace(self, design=replace(self.design, theta=theta)) if self.design else self


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns. The design, its results and the bounds are None unless `status` is "ok".

    Attributes:
        status, message: A `Status`, and the reason for it.
        design, w, v, p, t, theta: The `Design`, and its variables.
        values: The array of each variable, and of "theta", by name. A stated problem has these in place of a design,
            and `reports` in place of an evaluation: what it gave to `model.report`.
        evaluation: The design's `Evaluation`. It is also there if the design was rejected.
        min_rate_bps_hz, sum_rate_bps_hz, transmit_power_w, energy_efficiency_bps_hz_w: As in the evaluation.
        info_sinrs, min_sinr, surface_power_w, max_violation: As in the evaluation.
        objective, objective_value, objective_bound: The objective's name, its value, and a value that no design beats.
        upper_bound_bps_hz: A rate that the worst user cannot exceed, under any objective. Both bounds are None for an
            optimised active or beyond-diagonal surface, and for users with several antennas.
        iterations, converged, trace_bps_hz, objective_trace, extras: The solver's account, as in a `Design`.
        solver_seconds: The solver's own processor time. It is None if a bound made the search needless.
    """

    status: Status
    message: str = ""
    design: Design | None = None
    evaluation: Evaluation | None = None
    upper_bound_bps_hz: float | None = None
    iterations: int = 0
    converged: bool = False
    trace_bps_hz: tuple[float, ...] = ()
    _: KW_ONLY
    objective: str = MAX_MIN.name
    objective_bound: float | None = None
    objective_trace: tuple[float, ...] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)
    solver_seconds: float | None = None
    verdict: Verdict | None = None  # a statement's own evaluation

    @property
    def values(self) -> Values | None:
        if self.verdict:
            return self.verdict.values if self.status == Status.OK else None
        return Values(self.design.variables()) if self.design else None

    @property
    def reports(self) -> Mapping[str, Any]:
        return self.verdict.reports if self.verdict and self.values else {}

    def _variable(self, name: str) -> NDArray[Any] | None:
        return values.get(name) if (values := self.values) else None

    @property
    def _accepted(self) -> Evaluation | None:
        return self.evaluation if self.design else None

    @property
    def objective_value(self) -> float | None:
        if self.verdict and self.values:
            return self.verdict.objective_value
        return OBJECTIVES[self.objective].value(self._accepted) if self._accepted else None

    @property
    def min_rate_bps_hz(self) -> float | None:
        return self._accepted.min_rate_bps_hz if self._accepted else None

    @property
    def sum_rate_bps_hz(self) -> float | None:
        return self._accepted.sum_rate_bps_hz if self._accepted else None

    @property
    def transmit_power_w(self) -> float | None:
        return self._accepted.transmit_power_w if self._accepted else None

    @property
    def energy_efficiency_bps_hz_w(self) -> float | None:
        return self._accepted.energy_efficiency_bps_hz_w if self._accepted else None

    @property
    def surface_power_w(self) -> float | None:
        return self._accepted.surface_power_w if self._accepted else None

    @property
    def min_sinr(self) -> float | None:
        return self._accepted.min_sinr if self._accepted else None

    @property
    def info_sinrs(self) -> Reals | None:
        return self._accepted.info_sinrs if self._accepted else None

    @property
    def max_violation(self) -> float | None:
        judged = self.evaluation or self.verdict
        return judged.max_violation if judged else None

    @property
    def w(self) -> Complexes | None:
        return self._variable("w")

    @property
    def v(self) -> Complexes | None:
        return self._variable("v")

    @property
    def p(self) -> Reals | None:
        return self._variable("p")

    @property
    def t(self) -> Reals | None:
        return self._variable("t")

    @property
    def theta(self) -> Complexes | None:
        return self._variable("theta")


def breach_message(broken: Sequence[str], violation: float) -> str:
    """Say why the judge has refused a solver's design. `violation` is the largest relative one."""
    extent = (
        f"by a relative amount of up to {violation:.2g}" if isfinite(violation) else "with numbers that are not finite"
    )
    return f"the solver's design breaks constraints ({', '.join(broken)}) {extent}"
