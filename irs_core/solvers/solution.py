"""What a solver hands back, and what `solve` makes of it."""

from dataclasses import dataclass, replace
from enum import StrEnum

from irs_core.model.evaluator import Evaluation
from irs_core.model.problem import Design
from irs_core.units import Complexes, Reals


class Status(StrEnum):
    OK = "ok"
    INFEASIBLE = "infeasible"  # proved by a bound
    NO_FEASIBLE_POINT = "no_feasible_point"  # searched for and not found
    ERROR = "error"
    TIMEOUT = "timeout"


@dataclass(frozen=True, eq=False)
class Search:
    """A solver's own account of its work, before the evaluator has judged it."""

    design: Design | None
    iterations: int = 0
    converged: bool = True
    trace_bps_hz: tuple[float, ...] = ()  # the worst user's rate at the start and after each iteration
    message: str = ""

    def with_phases(self, theta: Complexes) -> "Search":
        """Put back the phases that were fixed before the solver saw the problem."""
        return replace(self, design=replace(self.design, theta=theta)) if self.design else self


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome for one problem. `design`, `min_rate_bps_hz` and the bound are None unless `status` is "ok"."""

    status: Status
    message: str = ""
    design: Design | None = None
    evaluation: Evaluation | None = None  # also of a design that was turned down
    upper_bound_bps_hz: float | None = None
    iterations: int = 0
    converged: bool = False
    trace_bps_hz: tuple[float, ...] = ()

    @property
    def min_rate_bps_hz(self) -> float | None:
        return self.evaluation.min_rate_bps_hz if self.evaluation and self.design else None

    @property
    def max_violation(self) -> float | None:
        return self.evaluation.max_violation if self.evaluation else None

    @property
    def w(self) -> Complexes | None:
        return self.design.w if self.design else None

    @property
    def v(self) -> Complexes | None:
        return self.design.v if self.design else None

    @property
    def p(self) -> Reals | None:
        return self.design.p if self.design else None

    @property
    def t(self) -> Reals | None:
        return self.design.t if self.design else None

    @property
    def theta(self) -> Complexes | None:
        return self.design.theta if self.design else None
