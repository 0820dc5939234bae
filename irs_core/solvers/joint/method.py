"""The joint solver's own keys."""

from irs_core.solvers.method import Method
from irsexp_base.settings import setting


class JointMethod(Method):
    min_starts: int = setting(
        1, "Starts", "", "`joint` makes at least this many starts, and more where they disagree.", ge=1, le=10_000
    )
