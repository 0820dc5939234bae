"""A design as people write it, with lists and lone vectors, made into arrays of the right shapes."""

from dataclasses import replace

import numpy as np

from irs_core.model.problem import Design, Problem
from irs_core.model.protocol import SCHEDULES, Protocol
from irs_core.units import Complexes, Reals


def as_arrays(problem: Problem, design: Design) -> Design:
    """Make each variable an array, and mend each shape that can mean only one thing."""
    if _is_in_order(problem, design):
        return design
    theta = _numbers("theta", design.theta)
    return replace(
        design,
        w=_beams("w", design.w, problem.bs_antennas, problem.info_users),
        v=_beams("v", design.v, problem.bs_antennas, problem.energy_users),
        p=_real("p", _vector(_numbers("p", design.p))),
        t=_real("t", _vector(_numbers("t", design.t))),
        theta=theta if theta.shape == problem.theta_shape else _vector(theta),
    )


def _is_in_order(problem: Problem, design: Design) -> bool:
    arrays = design.w, design.v, design.theta, design.p, design.t
    forms = [(each.dtype.char, each.ndim) for each in arrays if type(each) is np.ndarray]
    return forms == [("D", 2), ("D", 2), ("D", 1), ("d", 1), ("d", 1)] and design.v.shape[1] == problem.energy_users > 0


def check_shapes(problem: Problem, design: Design, protocol: Protocol) -> None:
    expected = {
        "w": (problem.bs_antennas, problem.info_users),
        "v": (problem.bs_antennas, problem.energy_users),
        "p": (problem.d2d_pairs,),
        "t": (len(SCHEDULES[protocol].slots),),
        "theta": problem.theta_shape,
    }
    for name, shape in expected.items():
        if (found := np.shape(getattr(design, name))) != shape:
            raise ValueError(f"the design's {name} has shape {found}; under {protocol} this problem needs {shape}")


def _numbers(name: str, value: object) -> Complexes:
    try:
        return np.asarray(() if value is None else value, np.complex128)
    except (TypeError, ValueError):
        raise TypeError(f"the design's {name} is not an array of numbers") from None


def _beams(name: str, value: object, antennas: int, users: int) -> Complexes:
    """A lone beam may be a vector, and no beams anything empty. `check_shapes` refuses other wrong shapes."""
    beams = _numbers(name, value)
    unmistakable = beams.size == antennas * users and (users == 0 or (beams.ndim < 2 and 1 in (antennas, users)))
    return beams.reshape(antennas, users) if unmistakable else beams


def _vector(values: Complexes) -> Complexes:
    return values.ravel() if values.size in (0, max(values.shape, default=1)) else values


def _real(name: str, values: Complexes) -> Reals:
    if values.imag.any():
        raise TypeError(f"the design's {name} must be real")
    return values.real.copy()
