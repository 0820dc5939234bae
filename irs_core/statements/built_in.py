"""The four built-in objectives as one statement, so that `general` can solve them. The evaluator still judges them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from irs_core.model.hardware import LogisticHarvester
from irs_core.model.problem import Design, Problem
from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT, SCHEDULES, Protocol
from irs_core.statements.helpers import log_det_rate, sinrs
from irs_core.statements.model import SURFACE_POWER, THETA, Model
from irs_core.statements.statement import Statement
from irs_core.units import NATS_PER_BIT
from irsexp_base.user_function import UserFunction


def statement_of(objective: str, protocol: Protocol) -> Statement:
    return Statement(objective, UserFunction(partial(_state, objective=objective, protocol=protocol), ()))


def design_of(values: Mapping[str, Any], problem: Problem, protocol: Protocol) -> Design:
    t = np.array(_times(values.get("t", [1.0]), problem, protocol))
    v = values.get("v", np.zeros((problem.bs_antennas, 0), np.complex128))
    return Design(values["w"], v, _pair_powers_w(values.get("p", np.zeros(0)), t, protocol), t, values[THETA])


def _times(shares: Any, problem: Problem, protocol: Protocol) -> list[Any]:
    """Give the shares to the slots that somebody can use, and no time to the others."""
    usable = SCHEDULES[protocol].usable(problem)
    return [shares[sum(usable[:slot])] if is_usable else 0.0 for slot, is_usable in enumerate(usable)]


def _pair_powers_w(limited_w: Any, t: Any, protocol: Protocol) -> Any:
    """The variable is what the budget limits: a pair's mean power under OTA, and its power when on under N-OTA."""
    return limited_w / t[-1] if SCHEDULES[protocol].budgets_follow_time and len(limited_w) else limited_w


def _state(model: Model, objective: str, protocol: Protocol) -> None:
    net, schedule = model.problem, SCHEDULES[protocol]
    slots = sum(schedule.usable(net))
    t = _times(model.shares("t", slots) if slots > 1 else [1.0], net, protocol)
    # With two kinds of beam, each kind may pass the budget in its own slot. The mean and each beam may not.
    w = model.beams("w", net.info_users * net.user_antennas, net.bs_power_w * (net.info_users if slots > 1 else 1))
    beams = {"info": w}
    if net.energy_users:
        beams["energy"] = model.beams("v", net.energy_users, net.bs_power_w * net.energy_users)
    p = _pair_powers_w(model.real("p", net.d2d_pairs, 0, net.d2d_power_w), t, protocol) if net.d2d_pairs else 0.0
    channel = model.channel[:, : net.bs_antennas] if net.d2d_pairs else model.channel
    from_beams = {kind: abs(channel @ each) ** 2 for kind, each in beams.items()}
    from_pairs = abs(model.channel[:, net.bs_antennas :]) ** 2 * p if net.d2d_pairs else None

    def pairs_w(slot: int, rows: slice) -> Any:
        return from_pairs[rows].sum(1) if from_pairs is not None and schedule.slots[slot].d2d_on else 0.0

    rows = net.info_rows
    if net.user_antennas == 1:
        rates = _rates(sinrs(from_beams["info"][rows], model.noise_w[rows] + pairs_w(INFO_SLOT, rows)))
    else:
        sending_w = p if net.d2d_pairs and schedule.slots[INFO_SLOT].d2d_on else None
        noise_paths = net.surface.noise_paths(net.irs_to_rx[rows], model.theta)
        rates = _log_det_rates(net.info_users, model.channel[rows], w, sending_w, noise_paths, net.noise_w)
    rates = t[INFO_SLOT] * rates
    if net.info_rate_min_bps_hz:
        model.at_least("rate floor", rates, net.info_rate_min_bps_hz)
    if net.energy_users:
        received_w = from_beams["energy"][net.energy_rows].sum(1) + pairs_w(ENERGY_SLOT, net.energy_rows)
        model.at_least("energy", t[ENERGY_SLOT] * _harvested_w(net, received_w), net.energy_min_w)
    if from_pairs is not None and net.d2d_rate_min_bps_hz:
        rows, d2d_rates = net.d2d_rows, 0.0
        for time, slot in zip(t, schedule.slots, strict=True):
            if slot.d2d_on:
                beams_w = from_beams[slot.beams][rows].sum(1) if slot.beams in from_beams else 0.0
                d2d_rates += time * _rates(sinrs(from_pairs[rows], model.noise_w[rows] + beams_w))
        model.at_least("D2D rate", d2d_rates, net.d2d_rate_min_bps_hz)

    bs_w = surface_w = 0.0
    if slots > 1 or objective in ("min-power", "energy-efficiency"):
        each_w = [(abs(each) ** 2).sum(0) for each in beams.values()]
        if net.user_antennas > 1:  # a user's streams count as one beam
            each_w[0] = each_w[0].reshape(net.info_users, -1).sum(1)
        bs_w = sum(time * powers_w.sum() for time, powers_w in zip(t, each_w, strict=False))
    if slots > 1:
        bs_time = t[INFO_SLOT] + t[ENERGY_SLOT] if schedule.budgets_follow_time else 1.0
        model.at_most("mean power", bs_w / bs_time, net.bs_power_w)
        model.at_most("beam power", jnp.concatenate(each_w), net.bs_power_w)
    if model.surface_limit_w is not None:
        for time, slot in zip(t, schedule.slots, strict=True):
            surface_w += time * model.surface_output_w(beams.get(slot.beams or ""), p if slot.d2d_on else 0.0)
        model.at_most(SURFACE_POWER, surface_w, model.surface_limit_w)

    if objective == "max-min":
        model.maximize(rates.min())
    elif objective == "sum-rate":
        model.maximize((net.weights * rates).sum())
    elif objective == "min-power":
        model.minimize(net.transmit_power_w(bs_w, surface_w))
    else:
        model.maximize((net.weights * rates).sum() / net.consumed_power_w(bs_w, surface_w))


def _rates(ratios: Any) -> Any:
    return jnp.log1p(ratios) / NATS_PER_BIT


@partial(jax.jit, static_argnums=0)  # so that it is traced once, and not for every problem
def _log_det_rates(users: int, channel: Any, w: Any, pairs_w: Any, noise_paths: Any, noise_w: float) -> Any:
    """Return each user's rate in its slot, (I,), from the users' rows. `pairs_w` is None if no pair sends then.

    An active surface's noise is correlated over a user's antennas, so its paths count as further interference.
    """
    antennas, own = len(channel) // users, np.eye(users)[:, None, :, None]
    streams = (channel[:, : len(w)] @ w).reshape(users, antennas, users, antennas)
    others = [noise_paths, *([(streams * (1 - own)).reshape(len(channel), -1)] if users > 1 else [])]
    others += [] if pairs_w is None else [channel[:, len(w) :] * jnp.sqrt(pairs_w)]
    rates: Any = jax.vmap(lambda signal, rest: log_det_rate(np.eye(antennas), signal, noise_w, rest))
    return rates((streams * own).sum(2), jnp.concatenate(others, axis=1).reshape(users, antennas, -1))


def _harvested_w(problem: Problem, received_w: Any) -> Any:
    if not isinstance(curve := problem.harvester, LogisticHarvester):
        return problem.harvest_efficiency * received_w
    steepness = curve.harvest_steepness_per_w
    log_sigmoid = -jnp.logaddexp(0, steepness * (curve.harvest_midpoint_w - received_w))
    return -curve.harvest_saturation_w * jnp.expm1(-steepness * received_w) * jnp.exp(log_sigmoid)
