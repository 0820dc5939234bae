"""The whole problem as smooth functions of free variables, for a batch of points at once.

The beams follow the channel A: they are the columns of (I + AᴴΛA)⁻¹AᴴC, scaled to their powers. Λ is diagonal, and a
large entry puts a null on that receiver. The information beams and the energy beams each have their own Λ. C picks
each information user's own row, and mixes the energy users' rows freely.

Every array has the batch as its first axis. A complex slope G of z means that a function changes by 2·Re Σ conj(G)·dz.
"""

from typing import NamedTuple

import numpy as np

from irs_core.model.protocol import ENERGY_SLOT, INFO_SLOT
from irs_core.solvers.alternating.iterate import Iterate, NormalizedNetwork, iterate_at
from irs_core.units import Complexes, Reals, power_of

MOST_LOG_WEIGHT = 26.0  # of Λ times the receiver's gain, so that the matrix can be inverted
_TINY = 1e-100


class Variables(NamedTuple):
    """The parts of a batch x, as views."""

    angles: Reals  # (N,)
    log_powers: Reals  # (streams,)
    logits: Reals  # (slots,), of the times
    log_weights: Reals  # (2, rows): Λ times the row's gain; an information user's is relative to its SNR
    mixing: Reals  # (E, E, 2): the real and imaginary parts of C for the energy beams


class SmoothProblem:
    """The sizes and constants. What leaves an active surface is treated as what some further rows receive."""

    def __init__(self, network: NormalizedNetwork) -> None:
        self.network, self.layout, self.antennas = network, network.layout, network.problem.bs_antennas
        layout, (direct, to_rx, self.to_irs), output = self.layout, network.paths, network.surface_output
        users, beams, self.streams = layout.info_users, layout.beams, len(direct)
        self.direct = np.vstack([direct, output])
        self.to_rx = np.vstack([to_rx, np.zeros((len(output), to_rx.shape[1]))])
        self.mean_gains = power_of(self.direct) + power_of(self.to_rx) @ power_of(self.to_irs) + _TINY
        self.gains = self.mean_gains[:, : self.antennas].sum(1)  # of the base station, over random phases
        self.group = np.repeat([[1.0, 0.0], [0.0, 1.0]], [users, layout.energy_users], axis=0)  # (beams, 2)
        self.avoided = np.ones((2, len(self.direct)))
        self.avoided[:, : self.streams] = 0
        self.avoided[:, layout.links] = (layout.interferes[:, :beams] @ self.group).T > 0
        self.avoided[0, :users] = 1
        self.shapes = [(len(self.to_irs),), (self.streams,), (len(layout.slots),), self.avoided.shape]
        self.shapes.append((layout.energy_users, layout.energy_users, 2))
        self.ends = np.cumsum([0, *map(np.prod, self.shapes)]).tolist()
        self.on, self.is_beam = layout.on.astype(float), np.arange(self.streams) < beams
        self.is_heard = self.is_beam | layout.pairs_need_rate | layout.harvested
        self.needed = np.flatnonzero(network.thresholds)
        self.ease(np.inf)

    def ease(self, snr: float) -> None:
        """Count what a beam leaks to a receiver as if that receiver's SNR were at most `snr`."""
        shares = np.minimum(snr / self.gains, 1)
        self.is_eased = bool((shares[self.layout.links] < 1).any())
        self.interferes = self.layout.interferes * np.where(self.is_beam, shares[self.layout.links, None], 1)
        self.weight_units = self.avoided * shares / self.gains

    def parts(self, x: Reals) -> Variables:
        spans = zip(self.ends, self.ends[1:], self.shapes, strict=False)
        return Variables(*(x[:, start:end].reshape(len(x), *shape) for start, end, shape in spans))

    def channel(self, theta: Complexes) -> Complexes:
        reflected = (self.to_rx * theta[:, None]).reshape(len(theta) * len(self.direct), -1) @ self.to_irs
        channels: Complexes = self.direct + reflected.reshape(len(theta), *self.direct.shape)
        return channels

    def iterate(self, x: Reals) -> Iterate:
        """Return one point as the rounds see it."""
        point, beams = Points(self, x[None]), self.layout.beams
        directions = point.directions if point.basis is None else point.basis @ point.directions
        amplitudes, p = np.sqrt(point.powers[0, :beams]), point.powers[0, beams:]
        return iterate_at(self.network, directions[0] * amplitudes, p, point.t[0], point.theta[0])


class Points:
    """A batch of points, with their `rates`, their `cost` and their `slacks`.

    A slack is the logarithm of an outcome over its threshold, or of a budget over its use. It is met from 0 on.
    """

    def __init__(self, smooth: SmoothProblem, x: Reals, channel: Complexes | None = None) -> None:
        """With a `channel`, the angles in x are not read."""
        self.smooth, self.variables = smooth, smooth.parts(x)
        network, layout, variables = smooth.network, smooth.layout, self.variables
        if channel is None:
            self.theta = np.exp(1j * variables.angles)
            channel = smooth.channel(self.theta)
        self.from_pairs = channel[:, :, smooth.antennas :]
        self._form_beams(channel[:, :, : smooth.antennas])
        self.powers, t = np.exp(variables.log_powers) * smooth.is_heard, np.exp(variables.logits)
        self.t = t = t / t.sum(1, keepdims=True)
        gains = power_of(np.concatenate([self.amplitudes, self.from_pairs], axis=2))
        self.received = received = gains * self.powers[:, None]

        self.signal = received[:, layout.links, layout.links, None]
        self.disturbance = (received[:, layout.links] * smooth.interferes) @ smooth.on.T + 1
        self.slot_rates = np.log1p(self.signal / self.disturbance) * layout.serves * t[:, None]
        outcomes = self.rates = self.slot_rates.sum(2) + _TINY
        if layout.energy_users:
            self.arriving = received[:, network.problem.energy_rows] @ layout.harvested + _TINY
            outcomes = np.hstack([outcomes, t[:, ENERGY_SLOT, None] * network.harvest(self.arriving) + _TINY])

        self.times = t @ smooth.on  # of each stream
        self.mean_power = (self.times * self.powers) @ smooth.is_beam
        self.costs = network.ratio.price * self.powers * smooth.is_beam + received[:, smooth.streams :].sum(1)
        self.cost = network.ratio.fixed_cost + (self.times * self.costs).sum(1)
        self.bs_time, self.pair_time = (
            t @ ~layout.bs_rests,
            t @ layout.pairs_budgeted + (not layout.pairs_budgeted.any()),
        )
        self.slacks = np.hstack(
            [
                np.log(outcomes[:, smooth.needed] / network.thresholds[smooth.needed]),
                -variables.log_powers - np.log(self.pair_time)[:, None] * ~smooth.is_beam,
                np.log(self.bs_time / self.mean_power)[:, None],
            ]
        )

    def _form_beams(self, rows: Complexes) -> None:
        smooth, variables = self.smooth, self.variables
        users, beams = smooth.layout.info_users, smooth.layout.beams
        self.basis = None
        if smooth.antennas > 2 * rows.shape[1]:  # only the space that the rows span matters
            self.basis = np.linalg.qr(_adjoint(rows))[0]
            rows = rows @ self.basis
        log_weights = variables.log_weights.copy()
        log_weights[:, 0, :users] += variables.log_powers[:, :users] + np.log(smooth.gains[:users])
        self.is_free = log_weights < MOST_LOG_WEIGHT
        self.weights = np.exp(np.minimum(log_weights, MOST_LOG_WEIGHT)) * smooth.weight_units
        self.mixing = np.zeros((len(rows), rows.shape[1], beams), np.complex128)
        self.mixing[:, :users, :users] = np.eye(users)
        self.mixing[:, users:beams, users:] = variables.mixing[..., 0] + 1j * variables.mixing[..., 1]
        self.mixing /= np.sqrt(smooth.gains)[:, None]
        self.rows, self.columns = rows, _adjoint(rows)
        groups = self.weights[:, : 1 + (beams > users), None]
        self.matrices = (self.columns[:, None] * groups) @ rows[:, None] + np.eye(rows.shape[2])
        directions = self._solve(self.columns @ self.mixing)
        self.norms = np.sqrt(power_of(directions).sum(1, keepdims=True)) + _TINY
        self.directions = directions / self.norms
        self.amplitudes = rows @ self.directions

    def _solve(self, columns: Complexes) -> Complexes:
        """Multiply each beam's column by the inverse of its own group's matrix."""
        solved, users = np.linalg.solve(self.matrices, columns[:, None]), self.smooth.layout.info_users
        solved[:, 0, :, users:] = solved[:, -1, :, users:]
        return np.asarray(solved[:, 0], np.complex128)

    def slopes(self, by_log_rates: Reals, by_log_cost: float, by_slacks: Reals) -> Reals:
        """Return the slopes in x of a function, from those in the information users' rates, the cost and the slacks."""
        smooth, t = self.smooth, self.t
        network, layout, links = smooth.network, smooth.layout, smooth.layout.links
        slopes = np.zeros((len(t), smooth.ends[-1]))
        by = smooth.parts(slopes)
        by_log_outcomes, by_limits = np.zeros((len(t), len(network.thresholds))), by_slacks[:, len(smooth.needed) : -1]
        by_log_outcomes[:, smooth.needed] = by_slacks[:, : len(smooth.needed)]
        by_log_outcomes[:, : layout.info_users] += by_log_rates

        by_rates = (by_log_outcomes[:, : len(links)] / self.rates)[:, :, None]
        by_log_t = (by_rates * self.slot_rates).sum(1)
        by_signal = by_rates * layout.serves * t[:, None] / (self.signal + self.disturbance)
        by_received = np.zeros(self.received.shape)
        by_received[:, links] = -((by_signal * self.signal / self.disturbance) @ smooth.on) * smooth.interferes
        by_received[:, links, links] = by_signal.sum(2)
        if layout.energy_users:
            by_harvests = by_log_outcomes[:, len(links) :]
            by_log_t[:, ENERGY_SLOT] += by_harvests.sum(1)
            by_arriving = by_harvests * network.harvest_elasticity(self.arriving) / self.arriving
            by_received[:, network.problem.energy_rows] = by_arriving[:, :, None] * layout.harvested

        by_cost, by_budget = (by_log_cost / self.cost)[:, None], by_slacks[:, -1:]
        by_beam_powers = (by_cost * network.ratio.price - by_budget / self.mean_power[:, None]) * smooth.is_beam
        by_received[:, smooth.streams :] = (by_cost * self.times)[:, None]
        by_times = by_cost * self.costs - by_budget / self.mean_power[:, None] * self.powers * smooth.is_beam
        by_pair_time = -(by_limits @ ~smooth.is_beam / self.pair_time)[:, None] * layout.pairs_budgeted
        by_log_t += t * (by_times @ smooth.on.T + by_budget / self.bs_time[:, None] * ~layout.bs_rests + by_pair_time)
        by.logits[:] = by_log_t - t * by_log_t.sum(1, keepdims=True)
        by_log_received = (by_received * self.received).sum(1)
        by.log_powers[:] = by_log_received + by_beam_powers * self.times * self.powers - by_limits

        by_gains = by_received * self.powers[:, None]
        by_rows = self._through_beams(by_gains[:, :, : layout.beams], by_log_received[:, None, : layout.beams], by)
        if len(smooth.to_irs):
            by_channel = np.concatenate([by_rows, by_gains[:, :, layout.beams :] * self.from_pairs], axis=2)
            by_paths = by_channel.conj().reshape(-1, by_channel.shape[2]) @ smooth.to_irs.T
            by.angles[:] = (
                -2 * ((by_paths.reshape(len(t), *smooth.to_rx.shape) * smooth.to_rx).sum(1) * self.theta).imag
            )
        return slopes

    def _through_beams(self, by_gains: Reals, by_log_gains: Reals, by: Variables) -> Complexes:
        """Fill in the slopes in Λ and C, and return those in A. With B = I + AᴴΛA, du = B⁻¹(d(AᴴC) − dB·u)."""
        smooth, users, beams = self.smooth, self.smooth.layout.info_users, self.smooth.layout.beams
        by_amplitudes = by_gains * self.amplitudes
        adjoints = self._solve(self.columns @ by_amplitudes - self.directions * by_log_gains)
        heard, weights = self.rows @ adjoints, self.weights.swapaxes(1, 2) @ smooth.group.T
        leaks = weights * self.amplitudes
        by.log_weights[:] = -2 * ((heard.conj() * leaks).real @ smooth.group).swapaxes(1, 2) * self.is_free
        by.log_powers[:, :users] += by.log_weights[:, INFO_SLOT, :users]
        by_mixing = 2 * (heard / self.norms)[:, users:beams, users:] / np.sqrt(smooth.gains[users:beams, None])
        by.mixing[..., 0], by.mixing[..., 1] = by_mixing.real, by_mixing.imag
        by_rows: Complexes = (by_amplitudes - weights * heard) @ _adjoint(self.directions)
        by_rows += (self.mixing / self.norms - leaks) @ _adjoint(adjoints)
        return by_rows if self.basis is None else by_rows @ _adjoint(self.basis)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(1, 2)
