"""The record that describes a solver, with what it can do and what a problem asks of it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Self

from irs_core.model.hardware import (
    IDEAL_SURFACE,
    ActiveSurface,
    BeyondDiagonalSurface,
    FixedAmplifier,
    LogisticHarvester,
    PassiveSurface,
    StarSurface,
    SurfaceKind,
)
from irs_core.model.problem import Design, Problem
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.statements.statement import is_stated
from irs_core.streams import Streams

STATEMENT = "any statement"  # among a solver's objectives


class Feature(Enum):
    """A part of a problem that a solver may decline. The value names it in a message."""

    ENERGY_USERS = "energy users (energy_users above 0)"
    D2D_PAIRS = "D2D pairs (d2d_pairs above 0)"
    USER_ANTENNAS = "users with several antennas (user_antennas above 1)"
    RATE_FLOOR = "a rate floor (info_rate_min_bps_hz above 0)"
    DISCRETE_PHASES = "discrete phases (phase_bits above 0)"
    PHASE_DEPENDENT_AMPLITUDE = "a phase-dependent amplitude (amplitude_min below 1, with amplitude_aware = true)"
    STAR = 'a STAR surface (surface = "star")'
    STAR_MODE = 'switching or coupled phases (star_mode other than "splitting")'
    BEYOND_DIAGONAL = 'a beyond-diagonal surface (surface = "beyond-diagonal")'
    ACTIVE = 'an active surface (surface = "active")'
    LOGISTIC_HARVESTER = 'a logistic harvester (harvester = "logistic")'


_SURFACE_FEATURES: dict[type[SurfaceKind], Feature] = {
    PassiveSurface: Feature.PHASE_DEPENDENT_AMPLITUDE,
    StarSurface: Feature.STAR,
    BeyondDiagonalSurface: Feature.BEYOND_DIAGONAL,
    ActiveSurface: Feature.ACTIVE,
    FixedAmplifier: Feature.ACTIVE,
}


@dataclass(frozen=True)
class ProblemOutline:
    """The objective, features and sizes of a problem as it reaches a solver. Fixed phases leave it no surface."""

    objective: str
    features: tuple[Feature, ...]
    bs_antennas: int
    irs_elements: int  # those that the solver must optimise, over all surfaces
    info_users: int
    energy_users: int
    d2d_pairs: int
    user_antennas: int = 1
    group_size: int = 1  # of a beyond-diagonal surface
    channel_sides: int = 0  # the rows and the columns of H together

    @classmethod
    def of(cls, keywords: Mapping[str, Any], bs_antennas: int, irs_elements: int, method: Method) -> Self:
        """`keywords` are the arguments of `Problem`, so that a grid is judged before any channel is drawn."""
        elements, surface = irs_elements if method.phases == "optimized" else 0, keywords["surface"]
        if method.ignores_amplitude(surface) or not (elements or isinstance(surface, FixedAmplifier)):
            surface = IDEAL_SURFACE
        users = {name: keywords[name] for name in ("info_users", "energy_users", "d2d_pairs")}
        asked = {
            Feature.ENERGY_USERS: users["energy_users"],
            Feature.D2D_PAIRS: users["d2d_pairs"],
            Feature.USER_ANTENNAS: keywords.get("user_antennas", 1) > 1,
            Feature.RATE_FLOOR: keywords["info_rate_min_bps_hz"],
            Feature.DISCRETE_PHASES: elements and method.phase_bits,
            _SURFACE_FEATURES[type(surface)]: not surface.is_ideal,
            Feature.STAR_MODE: isinstance(surface, StarSurface) and surface.star_mode != "splitting",
            Feature.LOGISTIC_HARVESTER: users["energy_users"] and isinstance(keywords["harvester"], LogisticHarvester),
        }
        features = tuple(feature for feature, is_asked in asked.items() if is_asked)
        antennas, size = (
            keywords.get("user_antennas", 1),
            1 if surface.is_diagonal else surface.theta_shape(elements)[1],
        )
        further = sum(count * each for _, count, each in keywords.get("receivers", ()))
        sides = bs_antennas + users["info_users"] * antennas + users["energy_users"] + 2 * users["d2d_pairs"] + further
        return cls(
            method.objective,
            features,
            bs_antennas,
            elements,
            **users,
            user_antennas=antennas,
            group_size=size,
            channel_sides=sides,
        )


@dataclass(frozen=True)
class Supports:
    """Every solver takes both protocols, and information users before an ideal surface. The rest it declares."""

    objectives: Collection[str] = ("max-min",)
    features: Collection[Feature] = ()
    # What else it cannot handle, such as a size, in words that can follow "cannot handle"; or None.
    limit: Callable[[ProblemOutline], str | None] = lambda outline: None

    def lacks(self, outline: ProblemOutline) -> list[str]:
        """Name each part of the problem that the solver cannot handle."""
        asked = STATEMENT if is_stated(outline.objective) else outline.objective
        lacking = [] if asked in self.objectives else [f'objective = "{outline.objective}"']
        lacking += [feature.value for feature in outline.features if feature not in self.features]
        return lacking or list(filter(None, [self.limit(outline)]))


# It optimises every variable of the problem it is given; fixed phases reach it as a problem with no surface.
SearchFunction = Callable[[Problem, Method, Streams], Search]

# Given the solver's design with continuous phases, it proposes designs with discrete phases. The best one is kept.
DiscreteSearch = Callable[[Problem, Method, Streams, Design], list[Search]]


@dataclass(frozen=True)
class Solver:
    name: str
    module: str  # the file or package that holds its code; a run notices a change to it
    load: Callable[[], SearchFunction]  # apart, since CVXPY and Numba are slow to import and a run seldom needs both
    libraries: tuple[str, ...] = ()  # those whose version can change its results, beyond NumPy
    borrows: Callable[[Method], tuple[str, ...]] = lambda method: ()  # the other solvers whose code it runs
    supports: Supports = field(default_factory=Supports)
    search_discrete: DiscreteSearch | None = None  # without one, the solver is run again at the rounded phases
    survives_fork: bool = True  # whether it may be loaded before the workers are forked
