"""How a problem is solved. Each key of a grid's `[method]` is declared here."""

from typing import Literal

from irs_core.protocol import Protocol
from irs_core.settings import Settings, setting

Phases = Literal["optimized", "random", "none"]

BUILT_IN_SOLVERS = ("alternating", "joint")
_DOTTED_NAME = r"[^\W\d]\w*(\.[^\W\d]\w*)*"


class Method(Settings):
    protocol: Protocol = setting(
        "nota", "Protocol", "", "Whether D2D pairs share the base station's time (`nota`) or have their own (`ota`)."
    )
    phases: Phases = setting("optimized", "Phases", "", "How the surface's phases are set; `none` is no surface.")
    phase_bits: int = setting(0, "Phase resolution", "bits", "Bits of each phase; 0 is continuous.", ge=0, le=16)
    solver: str = setting(
        "alternating",
        "Solver",
        "",
        "`alternating`, `joint`, or your own as `module:function`.",
        pattern=f"^({'|'.join(BUILT_IN_SOLVERS)}|{_DOTTED_NAME}:{_DOTTED_NAME})$",
    )
    tolerance: float = setting(
        1e-3, "Tolerance", "", "`alternating` stops at this relative change of its objective.", gt=0, le=1
    )
    max_rounds: int = setting(100, "Round limit", "", "`alternating` stops after this many rounds.", ge=1, le=100_000)
    min_starts: int = setting(
        1, "Starts", "", "`joint` makes at least this many starts, and more where they disagree.", ge=1, le=10_000
    )
