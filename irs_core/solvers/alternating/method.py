"""The alternating solver's own keys."""

from irs_core.settings import setting
from irs_core.solvers.method import Method


class AlternatingMethod(Method):
    tolerance: float = setting(
        1e-3, "Tolerance", "", "`alternating` stops at this relative change of its objective.", gt=0, le=1
    )
    max_rounds: int = setting(100, "Round limit", "", "`alternating` stops after this many rounds.", ge=1, le=100_000)
