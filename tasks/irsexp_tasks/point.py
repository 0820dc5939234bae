"""A point of a grid, and its identity."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from pydantic.fields import FieldInfo

from irs_core.channels.scenario import Scenario
from irs_core.solvers.registry import AnyMethod

PARAMETERS: dict[str, FieldInfo] = {**Scenario.model_fields, **AnyMethod.model_fields}


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    method: AnyMethod

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any]) -> Self:
        scenario = {key: value for key, value in values.items() if key not in AnyMethod.model_fields}
        method = {key: value for key, value in values.items() if key in AnyMethod.model_fields}
        return cls(Scenario.model_validate(scenario), AnyMethod.model_validate(method))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Every key with its resolved value."""
        return {**self.scenario.model_dump(), **self.method.model_dump()}

    @cached_property
    def point_id(self) -> str:
        """A hash of the values that differ from the defaults, so that a key added later renames no point."""
        changed = {key: _plain(value) for key, value in self.parameters.items() if value != PARAMETERS[key].default}
        return hashlib.blake2b(json.dumps(changed, sort_keys=True).encode(), digest_size=6).hexdigest()

    def trial_id(self, trial: int) -> str:
        return f"{self.point_id}-{trial}"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value + 0.0 if isinstance(value, float) else value  # -0.0 + 0.0 is 0.0
