"""The built-in solvers, and the `[method]` table that their keys make together."""

from typing import TYPE_CHECKING, Any

from irs_core.settings import setting
from irs_core.solvers.alternating import ALTERNATING
from irs_core.solvers.joint import JOINT
from irs_core.solvers.method import Method

SOLVERS = {solver.name: solver for solver in (ALTERNATING, JOINT)}

_DOTTED_NAME = r"[^\W\d]\w*(\.[^\W\d]\w*)*"
FUNCTION_NAME = f"{_DOTTED_NAME}:{_DOTTED_NAME}"

if TYPE_CHECKING:
    _KeysOfAllSolvers = Any
else:
    _own_keys = dict.fromkeys(solver.keys for solver in reversed(SOLVERS.values()) if solver.keys is not Method)
    _KeysOfAllSolvers = type("KeysOfAllSolvers", tuple(_own_keys), {"__module__": __name__})


class AnyMethod(_KeysOfAllSolvers, Method):  # type: ignore[misc]
    """Every key of a grid's `[method]`. Each solver reads its own."""

    solver: str = setting(
        ALTERNATING.name,
        "Solver",
        "",
        f"{', '.join(f'`{name}`' for name in SOLVERS)}, or your own as `module:function`.",
        pattern=f"^({'|'.join(SOLVERS)}|{FUNCTION_NAME})$",
    )
