"""A statement with its options, and the statements that come with irsexp. Nothing here imports JAX."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

from irs_core.model.objectives import OBJECTIVES
from irsexp_base.user_function import UserFunction

# The bundled statements, by their value of the key `objective`. Each is a function in a file of `bundled/`.
BUNDLED: Mapping[str, str] = {
    name.replace("_", "-"): f"irs_core.statements.bundled.{name}:{name}"
    for name in ("secrecy_rate", "rate_splitting", "noma", "sensing", "uplink_sum_rate", "power_splitting")
}


class StatementError(ValueError):
    """A mistake in a statement. The message names the user's line, if the mistake has one."""


@dataclass(frozen=True)
class Statement:
    name: str  # as the key `objective` has it
    function: UserFunction

    @classmethod
    def load(cls, objective: str | Callable[..., object], options: Mapping[str, object] | None = None) -> Self:
        """`objective` is a bundled statement's name, `module:function`, or the function itself."""
        if callable(objective):
            return cls(name_of(objective), UserFunction.of(objective, name_of(objective), (), options))
        return cls(objective, UserFunction.load(BUNDLED.get(objective, objective), (), options))


def is_stated(objective: str) -> bool:
    """Say whether a value of the key `objective` names a statement, and not a built-in objective."""
    return objective not in OBJECTIVES


def name_of(function: Callable[..., object]) -> str:
    """Name a function as `module:function`, also if it is a lambda or a partial one."""
    parts = getattr(function, "__module__", None) or "python", getattr(function, "__name__", "statement")
    return ":".join(re.sub(r"[^\w.]|^\d+", "", part) or "python" for part in parts)
