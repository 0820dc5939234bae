"""What a design achieves on a stated problem. It stands apart from the judge, which needs JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from irs_core.model.evaluator import TOLERANCE
from irs_core.units import Reals


class Values(dict[str, Any]):
    """The array of each variable, and of "theta", by name. `values.w` is `values["w"]`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no variable {name}, only {', '.join(self)}")
        return self[name]


@dataclass(frozen=True, eq=False)
class Verdict:
    values: Values
    objective_value: float
    constraints: Mapping[str, Reals]  # the relative violations of the stated ones; a positive entry is broken
    ranges: Mapping[str, Reals]  # the same for θ and each variable's range
    reports: Mapping[str, Any]  # what the statement gave to `model.report`

    @property
    def max_violation(self) -> float:
        """The largest relative violation; infinite if any number is missing."""
        amounts = np.concatenate([[0 * self.objective_value], *self.constraints.values(), *self.ranges.values()])
        return np.inf if np.isnan(worst := float(amounts.max())) else max(0.0, worst)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE

    def broken(self) -> list[str]:
        """Name the constraints and ranges that do not hold."""
        amounts = (*self.constraints.items(), *self.ranges.items())
        return [name for name, each in amounts if not (each <= TOLERANCE).all()]
