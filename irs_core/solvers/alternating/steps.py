"""Take a sub-problem's answer only after checking it against the true functions."""

from collections.abc import Callable

from irs_core.solvers.alternating.conic import ConicError
from irs_core.solvers.alternating.iterate import Iterate

# Sub-problem 2 is asked for this share more than each threshold, and sub-problem 1 for twice that. So the conic
# solver's error never breaks a true constraint, and sub-problem 2 always starts with room to move.
MARGIN = 1e-6

_ROUNDING = 1e-4


def checked_step(
    point: Iterate, solve: Callable[[bool], Iterate], merit: Callable[[Iterate], float], scale: float
) -> Iterate:
    """Return `solve`'s point if its merit is no lower, and `point` if it is lower by a rounding error of `scale`.

    In exact arithmetic the merit cannot fall. If it does, or the solver fails, solve again with more care.
    """
    before = merit(point)

    def attempt(careful: bool) -> Iterate:
        candidate = solve(careful)
        change = merit(candidate) - before
        if not change >= -_ROUNDING * scale:
            raise ConicError("its answer broke a constraint or lowered the objective")
        return candidate if change >= 0 else point

    try:
        return attempt(careful=False)
    except ConicError:
        return attempt(careful=True)
