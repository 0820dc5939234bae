"""What a design is optimised for. Every constraint stays in force under each objective."""

from collections.abc import Callable
from dataclasses import dataclass

from irs_core.model import bounds
from irs_core.model.bounds import Bound
from irs_core.model.evaluator import Evaluation
from irs_core.model.problem import Problem


@dataclass(frozen=True)
class Objective:
    name: str
    column: str  # the result that it optimises, which is also an attribute of `Evaluation`
    more_is_better: bool
    limit: Callable[[Problem, Bound], float] | None = None  # a value that no feasible design betters
    needs_rate_floor: bool = False

    def value(self, evaluation: Evaluation) -> float:
        return float(getattr(evaluation, self.column))

    def merit(self, evaluation: Evaluation) -> float:
        """Return the value with the sign that makes more better."""
        return self.value(evaluation) if self.more_is_better else -self.value(evaluation)

    def bound(self, problem: Problem, proved: Bound) -> float | None:
        """Return a value that no feasible design betters, or None. `proved` is `bound(problem, protocol)`."""
        return self.limit(problem, proved) if self.limit and proved.relaxation else None


MAX_MIN = Objective("max-min", "min_rate_bps_hz", True, lambda _, proved: proved.rate_bps_hz)
SUM_RATE = Objective("sum-rate", "sum_rate_bps_hz", True, bounds.most_sum_rate_bps_hz)
MIN_POWER = Objective("min-power", "transmit_power_w", False, bounds.least_power_w, needs_rate_floor=True)
ENERGY_EFFICIENCY = Objective(
    "energy-efficiency", "energy_efficiency_bps_hz_w", True, bounds.most_energy_efficiency_bps_hz_w
)

OBJECTIVES = {objective.name: objective for objective in (MAX_MIN, SUM_RATE, MIN_POWER, ENERGY_EFFICIENCY)}
