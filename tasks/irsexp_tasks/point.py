"""A point of a grid, and its identity."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

OPTIONS = "options"
OPTION_PREFIX = f"{OPTIONS}."


@dataclass(frozen=True)
class Point:
    point_id: str
    parameters: Mapping[str, Any] = field(compare=False)  # each key's resolved value, by its dotted name

    @property
    def options(self) -> dict[str, Any]:
        """The values under `[options]`, by the names that a user's function knows."""
        return {
            name.removeprefix(OPTION_PREFIX): value
            for name, value in self.parameters.items()
            if name.startswith(OPTION_PREFIX) and value is not None
        }

    def trial_id(self, trial: int) -> str:
        return f"{self.point_id}-{trial}"


def point_id_of(changed: Mapping[str, Any]) -> str:
    """Hash the values that differ from their defaults, so that a key which is added later renames no point."""
    plain = {name: _plain(value, name.startswith(OPTION_PREFIX)) for name, value in changed.items()}
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=6).hexdigest()


def _plain(value: Any, is_option: bool) -> Any:
    if isinstance(value, tuple):
        return [_plain(item, is_option) for item in value]
    if not isinstance(value, float):
        return value
    # An option has no declared type, yet 10 and 10.0 must be one point. And -0.0 + 0.0 is 0.0.
    return int(value) if is_option and value.is_integer() else value + 0.0
