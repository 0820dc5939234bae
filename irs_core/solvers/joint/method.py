"""The joint solver's own keys."""

from irs_core.settings import setting
from irs_core.solvers.method import Method


class JointMethod(Method):
    min_starts: int = setting(
        1, "Starts", "", "`joint` makes at least this many starts, and more where they disagree.", ge=1, le=10_000
    )
