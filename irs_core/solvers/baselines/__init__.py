"""The textbook methods that papers compare with. docs/explanation/solvers.md describes them.

Each is written like a user's solver, so that a copy of its file works as `solver = "my_copy:solve"`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from irs_core.solvers.solver import Feature, ProblemOutline, Solver, Supports
from irs_core.solvers.user_solver import load_user_solver

# Named one by one, so that a further objective is refused until `linear.py` knows it.
_LINEAR_OBJECTIVES = ("max-min", "sum-rate", "min-power", "energy-efficiency")

_MOST_CHANNEL_ENTRIES = 4_000_000
_MOST_RELAXED_ELEMENTS = 256


def _excess_differences(outline: ProblemOutline) -> str | None:
    """The gradient over the phases comes from one changed channel for each element, or for each real entry of H."""
    entries = outline.info_users * outline.bs_antennas
    if min(outline.irs_elements, 2 * entries) * entries > _MOST_CHANNEL_ENTRIES:
        return f"optimised phases for {outline.irs_elements:,} elements with info_users × bs_antennas = {entries:,}"
    return None


def _excess_users(outline: ProblemOutline) -> str | None:
    if outline.info_users > outline.bs_antennas:
        return f"more information users ({outline.info_users}) than bs_antennas ({outline.bs_antennas})"
    return _excess_differences(outline)


def _excess_streams(outline: ProblemOutline) -> str | None:
    if (rows := outline.info_users * outline.user_antennas) > outline.bs_antennas:
        return f"info_users × user_antennas ({rows}) above bs_antennas ({outline.bs_antennas})"
    return None


def _beyond_sdr(outline: ProblemOutline) -> str | None:
    if outline.objective == "sum-rate" and Feature.RATE_FLOOR in outline.features:
        return f'{Feature.RATE_FLOOR.value} under objective = "sum-rate"'
    if outline.irs_elements > _MOST_RELAXED_ELEMENTS:
        return f"optimised phases for more than {_MOST_RELAXED_ELEMENTS} elements (irs_elements × irs_surfaces)"
    if outline.irs_elements * outline.info_users**2 > _MOST_CHANNEL_ENTRIES:
        return f"optimised phases for {outline.irs_elements:,} elements with {outline.info_users} information users"
    return None


def _baseline(name: str, supports: Supports, **fields: Any) -> Solver:
    return Solver(name, __name__, partial(load_user_solver, f"{__name__}.{name}:solve"), supports=supports, **fields)


def _linear(name: str, limit: Callable[[ProblemOutline], str | None], *features: Feature) -> Solver:
    supports = Supports(_LINEAR_OBJECTIVES, (Feature.RATE_FLOOR, Feature.DISCRETE_PHASES, *features), limit)
    return _baseline(name, supports, libraries=("scipy",))


BASELINES = (
    _linear("mrt", _excess_differences),
    _linear("zf", _excess_users),
    _linear("rzf", _excess_differences),
    _linear("bd", _excess_streams, Feature.USER_ANTENNAS),
    _baseline("wmmse", Supports(("sum-rate",), (Feature.DISCRETE_PHASES, Feature.USER_ANTENNAS)), libraries=("scipy",)),
    _baseline(
        "sdr",
        Supports(
            ("max-min", "sum-rate", "min-power"),
            (Feature.RATE_FLOOR, Feature.DISCRETE_PHASES),
            _beyond_sdr,
        ),
        libraries=("cvxpy", "scs", "scipy"),
    ),
)
