"""The record that describes a solver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from irs_core.model.problem import Design, Problem
from irs_core.solvers.method import Method
from irs_core.solvers.solution import Search
from irs_core.solvers.supports import Supports
from irs_core.streams import Streams

# It optimises every variable of the problem it is given; fixed phases reach it as a problem with no surface.
# Its second argument is an instance of the solver's own `keys`.
SearchFunction = Callable[[Problem, Any, Streams], Search]

# Given the solver's design with its phases rounded, it proposes designs with discrete phases. The best one is kept.
DiscreteSearch = Callable[[Problem, Any, Streams, Design], list[Search]]


@dataclass(frozen=True)
class Solver:
    name: str
    module: str  # the file or package that holds its code; a run notices a change to it
    load: Callable[[], SearchFunction]  # apart, since CVXPY and Numba are slow to import and a run seldom needs both
    keys: type[Method] = Method  # a subclass adds the solver's own keys to `[method]`
    libraries: tuple[str, ...] = ()  # those whose version can change its results, beyond NumPy
    borrows: Callable[[Method], tuple[str, ...]] = lambda method: ()  # the other solvers whose code it runs
    supports: Supports = field(default_factory=Supports)
    search_discrete: DiscreteSearch | None = None  # without one, the solver is run again at the rounded phases
