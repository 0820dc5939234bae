"""A user's `def my_solver(problem)` as a solver. What it returns is judged like any other design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.model.phases import random_phases
from irs_core.model.problem import Design, Problem
from irs_core.solvers.registry import AnyMethod
from irs_core.solvers.solution import Search
from irs_core.solvers.solver import SearchFunction
from irs_core.streams import Purpose, Streams
from irs_core.user_function import UserFunction, own_generator

EXTRAS = ("protocol", "rng", "theta", "phase_bits", "method")


def load_user_solver(name: str) -> SearchFunction:
    """Import `module:function`, from the working directory or an installed package."""
    function = UserFunction.load(name, EXTRAS)

    def solver(problem: Problem, method: AnyMethod, streams: Streams) -> Search:
        makers = {
            "protocol": lambda: method.protocol,
            "rng": lambda: own_generator(streams, Purpose.SOLVER),
            "theta": lambda: random_phases(streams, problem.irs_elements, method.phase_bits),
            "phase_bits": lambda: method.phase_bits,
            "method": lambda: method,
        }
        return _as_search(function(problem, makers), problem)

    return solver


def _as_search(result: object, problem: Problem) -> Search:
    """Accept a `Design`, a `Solution`, or any object or dictionary with a design's fields."""

    def field(name: str, default: Any = None) -> Any:
        return result.get(name, default) if isinstance(result, Mapping) else getattr(result, name, default)

    if result is None or field("design", default=result) is None:
        return Search(None, message=str(field("message", "")) or "the solver returned no design")
    if field("w") is None:
        raise TypeError(f"the solver returned {type(result).__name__}; return irs_core.Design(w, v, p, t, theta)")
    design = Design(
        w=_beams("w", field("w"), problem.bs_antennas, problem.info_users),
        v=_beams("v", field("v"), problem.bs_antennas, problem.energy_users),
        p=_real("p", _vector("p", field("p"))),
        t=_real("t", _vector("t", field("t"))),
        theta=_vector("theta", field("theta")),
    )
    trace = tuple(map(float, field("trace_bps_hz", ())))
    return Search(design, int(field("iterations", 0)), bool(field("converged", True)), trace, str(field("message", "")))


def _numbers(name: str, value: object) -> NDArray[Any]:
    try:
        return np.array(() if value is None else value, np.complex128)
    except (TypeError, ValueError):
        raise TypeError(f"the design's {name} is not an array of numbers") from None


def _beams(name: str, value: object, antennas: int, users: int) -> NDArray[Any]:
    """A lone beam may be a vector, and no beams anything empty. The evaluator refuses other wrong shapes."""
    beams = _numbers(name, value)
    unmistakable = beams.size == antennas * users and (users == 0 or (beams.ndim < 2 and 1 in (antennas, users)))
    return beams.reshape(antennas, users) if unmistakable else beams


def _vector(name: str, value: object) -> NDArray[Any]:
    vector = _numbers(name, value)
    return vector.ravel() if vector.size in (0, max(vector.shape, default=1)) else vector


def _real(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if values.imag.any():
        raise TypeError(f"the design's {name} must be real")
    return values.real.copy()
