"""The best powers and phases for beams whose directions are a fixed function of the channel.

The directions follow the channel while the phases move. The powers have a closed form for the least rate and for the
least power. For the other objectives they are searched together with the phases. With `powers = "equal"`, all users
get one power, which is the whole budget's share unless the objective counts power.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from irs_core.model.problem import Design, Problem
from irs_core.solvers.baselines.downlink import (
    Downlink,
    balanced_powers,
    least_equal_power,
    least_powers,
    sinrs_of,
    spread_powers,
    unit_columns,
)
from irs_core.solvers.method import Method
from irs_core.units import NATS_PER_BIT, Complexes, Reals, power_of

# From a stack of channels (..., I, M) to the beams' directions (..., M, I), of any length.
Directions = Callable[[Complexes], Complexes]

_STEP = 1e-6  # of the central differences
_MOST_ITERATIONS = 2000
# The search stops when one iteration gains less than this share. The powers alone are few, and so cheap to finish.
_TOLERANCE, _POWERS_TOLERANCE = 1e-7, 1e-12
_LEAST_LOG_POWER = -60.0


@dataclass(frozen=True, eq=False)
class _Point:
    angles: Reals  # (N,)
    split: Reals  # the users' relative shares of the spare power, then the logarithm of their sum; or empty
    merit: float = -np.inf
    iterations: int = 0
    converged: bool = True


def solve_with_directions(directions: Directions, problem: Problem, method: Method, theta: Complexes) -> Design | None:
    """Search from the phases `theta`. Return None if no powers were found that reach the rate floor."""
    link = Downlink(problem, method)
    search = _Search(link, directions, method.objective)
    start = search.best_powers(np.angle(theta))
    if start.merit == -np.inf:  # the floor is out of reach, so raise the least rate first
        start = search.best_powers(_Search(link, directions, "max-min").climb(_Point(start.angles, np.zeros(0))).angles)
    best = start
    if problem.irs_elements:
        # A user who gets no power at the start would never gain from the phases, so an even split is tried too.
        ends = [search.climb(replace(start, split=split)) for split in _distinct(start.split, search.splits()[0])]
        best = max(ends, key=lambda point: point.merit)
        best = max(best, search.best_powers(best.angles), key=lambda point: point.merit)
        best = replace(best, iterations=sum(end.iterations for end in ends), converged=all(e.converged for e in ends))

    theta = np.exp(1j * best.angles)
    channel = link.channel(theta)
    beams = unit_columns(directions(channel))
    gains = power_of(channel @ beams)
    powers = search.powers(gains, best.split)
    if not (powers.sum() <= 1 + 1e-9 and sinrs_of(gains * powers).min() >= link.sinr_min * (1 - 1e-7)):
        return None
    message = "" if best.converged else f"stopped after {_MOST_ITERATIONS} iterations"
    account = {"iterations": best.iterations, "converged": best.converged, "message": message}
    return link.design(beams * np.sqrt(powers), theta, **account)


def _distinct(first: Reals, second: Reals) -> list[Reals]:
    return [first] if np.array_equal(first, second) else [first, second]


@dataclass(frozen=True)
class _Search:
    link: Downlink
    directions: Directions
    objective: str

    def splits(self) -> list[Reals]:
        """Return the starts of the search for the powers: all users alike, then each user alone."""
        users = self.link.problem.info_users
        if self.objective in ("max-min", "min-power"):
            return [np.zeros(0)]
        if self.link.method.powers == "equal":
            return [np.array([1.0, 0.0]) if self.objective == "energy-efficiency" else np.zeros(0)]
        return [np.append(shares, 0.0) for shares in (np.ones(users), *np.eye(users))]

    def powers(self, gains: Reals, split: Reals) -> Reals:
        if self.link.method.powers == "equal":
            return self._equal_power(gains, split) * np.ones(gains.shape[:-1])
        if self.objective == "max-min":
            return balanced_powers(gains)
        if self.objective == "min-power":
            return least_powers(gains, self.link.sinr_min)
        shares = split[..., :-1] / split[..., :-1].sum(-1, keepdims=True) * np.exp(split[..., -1:])
        return spread_powers(gains, self.link.sinr_min, shares)

    def _equal_power(self, gains: Reals, split: Reals) -> Reals:
        most, least = np.array(1 / gains.shape[-1]), least_equal_power(gains, self.link.sinr_min)
        if self.objective in ("max-min", "min-power"):
            return most if self.objective == "max-min" else least
        share = np.exp(split[..., -1:]) if split.size else 1.0
        return np.where(least <= most, least + (most - least) * share, np.nan)

    def merit(self, channel: Complexes, split: Reals) -> Reals:
        """Return the logarithm of the objective, with the sign that makes more better; −∞ if it has no value."""
        link, beams = self.link, unit_columns(self.directions(channel))
        gains = power_of(channel @ beams)
        with np.errstate(divide="ignore", invalid="ignore"):
            powers = self.powers(gains, split)
            sinrs = sinrs_of(gains * powers[..., None, :])
            if self.objective == "max-min":
                value = np.log1p(sinrs.min(-1)) / NATS_PER_BIT
            elif self.objective == "min-power":
                value = 1 / powers.sum(-1)
            else:
                value = link.sum_rate_bps_hz(sinrs)
            if self.objective == "energy-efficiency":
                value = value / link.problem.consumed_power_w(*link.sent_w(beams * np.sqrt(powers)[..., None, :]))
            return np.where(value > 0, np.log(value), -np.inf)

    def best_powers(self, angles: Reals) -> _Point:
        ends = [self.climb(_Point(angles, split), phases_move=False) for split in self.splits()]
        return max(ends, key=lambda point: point.merit)

    def climb(self, start: _Point, phases_move: bool = True) -> _Point:
        """Raise the merit with the quasi-Newton method L-BFGS-B."""
        moving = len(start.angles) if phases_move else 0
        first = float(self.merit(self.link.channel(np.exp(1j * start.angles)), start.split))
        best = replace(start, merit=first)
        if first == -np.inf or not (moving or len(start.split)):
            return best

        def loss(x: Reals) -> tuple[float, Reals]:
            nonlocal best
            angles, split = x[:moving] if moving else start.angles, x[moving:]
            theta = np.exp(1j * angles)
            channel = self.link.channel(theta)
            merit = float(self.merit(channel, split))
            with np.errstate(invalid="ignore"):
                by_phase = self._phase_slopes(theta, channel, split) if moving else np.zeros(0)
                gradient = np.concatenate([by_phase, self._split_slopes(channel, split)])
            if merit > best.merit:
                best = _Point(angles.copy(), split.copy(), merit)
            if not (np.isfinite(merit) and np.isfinite(gradient).all()):
                return 1.0, np.zeros(len(x))  # worse than the start, so that the line search steps back
            return first - merit, -gradient

        limits = [(0.0, 1.0)] * (len(start.split) - 1) + [(_LEAST_LOG_POWER, 0.0)] if len(start.split) else []
        result = minimize(
            loss,
            np.concatenate([start.angles[:moving], start.split]),
            method="L-BFGS-B",
            jac=True,
            bounds=[(-np.inf, np.inf)] * moving + limits,
            options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE if moving else _POWERS_TOLERANCE, "gtol": 1e-7},
        )
        return replace(best, iterations=result.nit, converged=result.nit < _MOST_ITERATIONS)

    def _phase_slopes(self, theta: Complexes, channel: Complexes, split: Reals) -> Reals:
        """Take central differences along each phase or, if they are fewer, along the real entries of H."""
        link = self.link
        turned = 1j * theta * link.irs_to_users  # ∂H/∂φₙ = turned[:, n]·bs_to_irs[n]

        def slopes(changes: Complexes) -> Reals:
            ahead, behind = self.merit(np.array([channel + _STEP * changes, channel - _STEP * changes]), split)
            return np.asarray((ahead - behind) / (2 * _STEP))

        if len(theta) <= 2 * channel.size:
            return slopes(turned.T[:, :, None] * link.bs_to_irs[:, None])
        scale = np.abs(channel).max(1, keepdims=True) + 1e-100
        entries = np.eye(channel.size).reshape(-1, *channel.shape) * scale
        real, imaginary = slopes(np.concatenate([entries, 1j * entries])).reshape(2, *channel.shape) / scale
        by_phase: Reals = (turned * ((real - 1j * imaginary) @ link.bs_to_irs.T)).real.sum(0)
        return by_phase

    def _split_slopes(self, channel: Complexes, split: Reals) -> Reals:
        """Take central differences, except that a share does not step below 0."""
        if not len(split):
            return split
        steps = _STEP * np.eye(len(split))
        ahead, behind = split + steps, np.maximum(split - steps, np.append(np.zeros(len(split) - 1), -np.inf))
        merits = self.merit(channel, np.array([ahead, behind]))
        slopes: Reals = (merits[0] - merits[1]) / (ahead - behind).diagonal()
        return slopes
