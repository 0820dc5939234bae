"""One channel draw with its budgets and thresholds, a design for it, and both in the solvers' units."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from irs_core.model.hardware import IDEAL_SURFACE, LINEAR_HARVESTER, Harvester, SlackAmplifier, SurfaceKind
from irs_core.model.receivers import ByGroup, ReceiverGroup, all_groups, further_groups, rows_of
from irs_core.units import NATS_PER_BIT, Complexes, Reals, dbm_from_watts, power_of, watts_from_dbm


class Links(NamedTuple):
    """The three matrices of H(θ), in the order and shapes of `Problem`."""

    direct: Complexes
    irs_to_rx: Complexes
    tx_to_irs: Complexes


@dataclass(frozen=True, eq=False)
class Problem:
    """One draw of the channels, with the budgets and thresholds that a design must meet.

    Every effective channel is an entry of H(θ) = direct + irs_to_rx · diag(θ) · tx_to_irs.
    The R rows are the information users, the energy users, the D2D receivers and then any further groups. A receiver
    has one row for each of its antennas. The columns are the M antennas and the K D2D transmitters. Entries are
    physical amplitudes: a row times the transmitted vector is what is received.

    Attributes:
        direct, irs_to_rx, tx_to_irs: The three parts of H(θ): (R, M + K), (R, N) and (N, M + K). They are read-only.
        bs_antennas, irs_elements, d2d_pairs, info_users, energy_users: The sizes: M, N, K and the numbers of users.
        user_antennas: The antennas of each information user. A user's antennas are neighbouring rows.
        receivers: The further groups, in the order of their rows, as (name, count, antennas): `[("eve", 1, 2)]`.
        rows: The slice of each group's rows, by its name: "info", "energy", "d2d", or that of a further group.
        groups: The `count` and the `antennas` of each group, by the same names.
        info_rows, energy_rows, d2d_rows: The slices of the three built-in groups.
        bs_power_dbm, d2d_power_dbm, noise_dbm, energy_min_dbm, d2d_rate_min_bps_hz, harvest_efficiency: The budgets
            and thresholds. They mean what the keys of `[scenario]` mean.
        bs_power_w, d2d_power_w, noise_w, energy_min_w: The same powers in W.
        user_weights, info_rate_min_bps_hz, amplifier_efficiency, static_power_dbm, element_power_dbm: The data of the
            objectives, again as in `[scenario]`.
        count_surface_power: Whether the transmit power includes what leaves an active surface.
        weights: The users' weights as an array. Each is 1 if `user_weights` is None.
        surface: A `PassiveSurface`, which is the default, a `StarSurface`, `ActiveSurface` or `BeyondDiagonalSurface`.
            Only a STAR surface reaches its `transmitting_receivers`. Otherwise their rows of `irs_to_rx` become 0.
        harvester: A `LinearHarvester`, which is the default, or a `LogisticHarvester`.
        theta_shape: The shape of θ: (N,); (2, N) for a STAR surface; (N, group_size) for a beyond-diagonal one.
    """

    direct: Complexes
    irs_to_rx: Complexes
    tx_to_irs: Complexes
    info_users: int
    energy_users: int
    d2d_pairs: int
    bs_power_dbm: float
    d2d_power_dbm: float
    noise_dbm: float
    energy_min_dbm: float
    d2d_rate_min_bps_hz: float
    harvest_efficiency: float
    _: KW_ONLY
    user_weights: tuple[float, ...] | None = None
    info_rate_min_bps_hz: float = 0.0
    amplifier_efficiency: float = 1.0
    static_power_dbm: float = 20.0  # without any, the most efficient design would send nothing
    element_power_dbm: float | None = None
    count_surface_power: bool = False
    surface: SurfaceKind = IDEAL_SURFACE
    harvester: Harvester = LINEAR_HARVESTER
    user_antennas: int = 1
    receivers: tuple[ReceiverGroup, ...] = ()

    def __post_init__(self) -> None:
        for name in Links._fields:
            # A read-only copy: no solver can change the problem by which it is judged.
            matrix = np.array(getattr(self, name), dtype=np.complex128, order="C")
            if matrix.ndim != 2 or not np.isfinite(matrix).all():
                raise ValueError(f"{name} must be a matrix of finite numbers")
            matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)
        self._check_scalars()
        object.__setattr__(self, "receivers", further_groups(self.receivers))
        rows = self.d2d_rows.stop + sum(group.count * group.antennas for group in self.receivers)
        ports = self.direct.shape[1]
        shapes = tuple(matrix.shape for matrix in self.links)
        if ports <= self.d2d_pairs or shapes != ((rows, ports), (rows, self.irs_elements), (self.irs_elements, ports)):
            raise ValueError(
                f"direct, irs_to_rx and tx_to_irs have shapes {shapes}; "
                f"they must be (R, M + K), (R, N) and (N, M + K) with R = {rows}, K = {self.d2d_pairs} and M ≥ 1"
            )
        self._check_hardware(self.receiver_count)
        if self.surface.transmitting_receivers and not self.surface.transmits:
            self._shadow_those_behind()

    def _shadow_those_behind(self) -> None:
        """Cut the links from a surface that only reflects to the receivers behind it, so that no solver need know."""
        self.__dict__["_drawn_links"] = self.links  # such a surface and a STAR one are compared on the same draw
        in_front = np.where(np.array(self.row_sides)[:, None], 0, self.irs_to_rx)
        in_front.flags.writeable = False
        object.__setattr__(self, "irs_to_rx", in_front)

    def _check_scalars(self) -> None:
        optional = ["element_power_dbm"] if self.element_power_dbm is not None else []
        for name in (*self.scalar_names(), "info_rate_min_bps_hz", "static_power_dbm", *optional):
            if not math.isfinite(getattr(self, name)):
                raise ValueError(f"{name} must be a finite number")
        if self.info_users < 1 or min(self.energy_users, self.d2d_pairs, self.d2d_rate_min_bps_hz) < 0:
            raise ValueError("info_users must be at least 1; energy_users, d2d_pairs, d2d_rate_min_bps_hz at least 0")
        if not isinstance(self.user_antennas, int | np.integer) or self.user_antennas < 1:
            raise ValueError("user_antennas must be a whole number from 1")
        for name in ("harvest_efficiency", "amplifier_efficiency"):
            if not 0 < getattr(self, name) <= 1:
                raise ValueError(f"{name} must be above 0 and at most 1")
        if self.info_rate_min_bps_hz < 0:
            raise ValueError("info_rate_min_bps_hz must be at least 0")
        if self.user_weights is not None:
            object.__setattr__(self, "user_weights", tuple(map(float, np.ravel(self.user_weights))))
            check_weights(self.user_weights, self.info_users)

    def _check_hardware(self, receivers: int) -> None:
        if not isinstance(self.surface, SurfaceKind):
            raise TypeError(
                "surface must be an irs_core.PassiveSurface, StarSurface, ActiveSurface or BeyondDiagonalSurface"
            )
        if not isinstance(self.harvester, Harvester):
            raise TypeError("harvester must be an irs_core.LinearHarvester or LogisticHarvester")
        self.surface.check_receivers(receivers)
        self.surface.check_elements(self.irs_elements)

    @classmethod
    @cache
    def scalar_names(cls) -> tuple[str, ...]:
        """Return the names of the numbers that every problem must be given."""
        return tuple(each.name for each in fields(cls) if each.name not in Links._fields and not each.kw_only)

    @property
    def links(self) -> Links:
        return Links(self.direct, self.irs_to_rx, self.tx_to_irs)

    @property
    def bs_antennas(self) -> int:
        return int(self.direct.shape[1]) - self.d2d_pairs

    @property
    def irs_elements(self) -> int:
        return int(self.irs_to_rx.shape[1])

    @property
    def theta_shape(self) -> tuple[int, ...]:
        return self.surface.theta_shape(self.irs_elements)

    @property
    def weights(self) -> Reals:
        return np.ones(self.info_users) if self.user_weights is None else np.array(self.user_weights)

    @property
    def groups(self) -> ByGroup[ReceiverGroup]:
        return all_groups(self, self.receivers)

    @property
    def rows(self) -> ByGroup[slice]:
        return rows_of(self.groups.values())

    @property
    def receiver_count(self) -> int:
        return self.info_users + self.energy_users + self.d2d_pairs + sum(group.count for group in self.receivers)

    @property
    def receiver_of_row(self) -> list[int]:
        """The receiver that each row belongs to, (R,). Receivers are counted from 0, through all the groups."""
        antennas = [group.antennas for group in self.groups.values() for _ in range(group.count)]
        return [receiver for receiver, count in enumerate(antennas) for _ in range(count)]

    @property
    def row_sides(self) -> list[int]:
        """For each row, 1 if its receiver is behind the surface, and else 0."""
        sides = self.surface.sides(self.receiver_count)
        return sides if len(sides) == len(self.direct) else [sides[receiver] for receiver in self.receiver_of_row]

    @property
    def info_rows(self) -> slice:
        return slice(0, self.info_users * self.user_antennas)

    @property
    def energy_rows(self) -> slice:
        start = self.info_users * self.user_antennas
        return slice(start, start + self.energy_users)

    @property
    def d2d_rows(self) -> slice:
        start = self.info_users * self.user_antennas + self.energy_users
        return slice(start, start + self.d2d_pairs)

    @property
    def bs_power_w(self) -> float:
        return watts_from_dbm(self.bs_power_dbm)

    @property
    def d2d_power_w(self) -> float:
        return watts_from_dbm(self.d2d_power_dbm)

    @property
    def noise_w(self) -> float:
        return watts_from_dbm(self.noise_dbm)

    @property
    def energy_min_w(self) -> float:
        return watts_from_dbm(self.energy_min_dbm)

    @property
    def circuit_power_w(self) -> float:
        """The static power plus N × the element power."""
        element_w = 0.0 if self.element_power_dbm is None else watts_from_dbm(self.element_power_dbm)
        return watts_from_dbm(self.static_power_dbm) + self.irs_elements * element_w

    def transmit_power_w(self, bs_w: Any, surface_w: Any) -> Any:
        """Return what `min-power` minimises, from the mean powers that leave the base station and the surface."""
        return bs_w + surface_w if self.count_surface_power else bs_w

    def consumed_power_w(self, transmit_power_w: Any, surface_power_w: Any = 0.0) -> Any:
        """Return (the base station's power + an active surface's) / amplifier_efficiency + the circuits' power."""
        return (transmit_power_w + surface_power_w) / self.amplifier_efficiency + self.circuit_power_w

    def channel(self, theta: Complexes) -> Complexes:
        """Return H(θ), (R, M + K). Behind a STAR surface, each row uses the θ of its receiver's side."""
        theta = theta if hasattr(theta, "shape") else np.asarray(theta)
        sides = self.row_sides if self.surface.transmits else []
        return self.direct + self.surface.scatter(self.irs_to_rx, theta, sides) @ self.tx_to_irs

    def receiver_noise_w(self, theta: Complexes) -> Reals:
        """Return each receiver's own noise plus what an active surface sends it, (R,)."""
        return self.noise_w + self.surface.added_noise_w(self.irs_to_rx, theta)

    def most_power_through_w(self, gains: Complexes) -> float:
        """Return the greatest mean of ‖gains·x‖² over all signals x within the budgets; `gains` is (N, M + K)."""
        from_bs, from_pairs = gains[:, : self.bs_antennas], gains[:, self.bs_antennas :]
        strongest = np.linalg.norm(from_bs, 2) ** 2 if from_bs.size else 0.0
        return float(self.bs_power_w * strongest + self.d2d_power_w * power_of(from_pairs).sum())

    def with_fixed_phases(self, theta: Complexes) -> Self:
        """Return the problem that remains once θ is set: H(θ) is its direct path, and it has no elements.

        A design has the same rates, harvest and consumed power in both. So the elements' power joins the static power,
        and the rows that an active surface sends noise to are scaled down to the usual noise.

        That surface's power limit still binds the transmitters. If they could break it, the remaining problem has a
        `surface` with `gains`, `noise_w` and `power_w`: the mean of ‖gains·x‖² over the transmitted vectors x, plus
        `noise_w`, must not exceed `power_w`. Your own solver meets this form only with `phase_bits`.
        """
        theta = np.asarray(theta)
        direct, static_dbm = self.channel(theta), self.static_power_dbm
        if self.surface.amplifies:
            scale = np.sqrt(self.noise_w / self.receiver_noise_w(theta))
            scale[self.energy_rows] = 1
            direct = self._whitened(direct * scale[:, None], theta, scale)
        surface: SurfaceKind = IDEAL_SURFACE
        if (output := self.surface.amplifier(self.tx_to_irs, theta)) and (output.noise_w or output.gains.any()):
            is_slack = self.most_power_through_w(output.gains) + output.noise_w <= output.power_w * (1 + 1e-12)
            surface = SlackAmplifier(output=output) if is_slack else output
        if self.element_power_dbm is not None:
            static_dbm = dbm_from_watts(self.circuit_power_w)
        no_elements: dict[str, Any] = {"irs_to_rx": self.irs_to_rx[:, :0], "tx_to_irs": self.tx_to_irs[:0]}
        return replace(self, direct=direct, static_power_dbm=static_dbm, surface=surface, **no_elements)

    def _whitened(self, channel: Complexes, theta: Complexes, scale: Reals) -> Complexes:
        """Remove the correlation of an active surface's noise between the antennas of one receiver."""
        paths = self.surface.noise_paths(self.irs_to_rx, theta) * scale[:, None] / math.sqrt(self.noise_w)
        for name, count, antennas in self.groups.values():
            if antennas > 1 and count:
                rows = self.rows[name]
                own = np.eye(antennas) * scale[rows].reshape(count, antennas, 1)
                noise = np.concatenate([own, paths[rows].reshape(count, antennas, -1)], axis=2, dtype=np.complex128)
                channel[rows] = whitened(channel[rows].reshape(count, antennas, -1), noise).reshape(
                    count * antennas, -1
                )
        return channel

    def without_surface(self) -> Self:
        """Return the problem of `phases = "none"`, in which the elements reflect nothing and consume nothing."""
        unpowered = self if self.element_power_dbm is None else replace(self, element_power_dbm=None)
        return unpowered.with_fixed_phases(np.zeros(self.theta_shape, np.complex128))

    def without_further_receivers(self) -> Self:
        """Return the problem without the further groups, on which no built-in objective or constraint depends."""
        if not self.receivers:
            return self
        rows, surface = slice(self.d2d_rows.stop), self.surface
        if surface.transmitting_receivers:
            kept = self.info_users + self.energy_users + self.d2d_pairs
            behind = tuple(number for number in surface.transmitting_receivers if number <= kept)
            surface = replace(surface, transmitting_receivers=behind)
        return replace(self, direct=self.direct[rows], irs_to_rx=self.irs_to_rx[rows], surface=surface, receivers=())

    def digest(self) -> str:
        """Return a fingerprint of the channels."""
        digest = hashlib.blake2b(digest_size=8)
        for matrix in self.__dict__.get("_drawn_links", self.links):
            digest.update(np.array(matrix.shape, dtype="<i8").tobytes() + matrix.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Design:
    """A choice of every variable, as a solver returns it. Plain lists will do, and `[]` stands for no beams or powers.

    Attributes:
        w: The information beams in √W, with one column for each antenna of each user: (M, info_users × user_antennas).
        v: The energy beams in √W: (M, energy_users).
        p: The powers of the D2D transmitters in W: (K,).
        t: The shares of time for information and for energy. The protocol `ota` adds a third, for the D2D pairs.
        theta: The surface's coefficients: (N,). A STAR surface has (2, N): the reflecting side, and then the
            transmitting side. A beyond-diagonal one has (N, group_size): its blocks, one below the other.
            With `phases="none"` all are 0.
        iterations, converged, message: An optional account of the search. They are stored as columns.
        trace_bps_hz, objective_trace: The worst user's rate and the objective's value, at the start and after each
            iteration. They are optional, and give the figure `convergence`.
        extras: An optional dictionary of numbers, booleans, text or flat lists. Each entry becomes a column.
    """

    w: Complexes
    v: Complexes
    p: Reals
    t: Reals
    theta: Complexes
    _: KW_ONLY
    iterations: int = 0
    converged: bool = True
    message: str = ""
    trace_bps_hz: Sequence[float] = ()
    objective_trace: Sequence[float] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)

    def variables(self) -> dict[str, Any]:
        """Return `w`, `v`, `p`, `t` and `theta` by name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}


def whitened(signal: Complexes, noise: Complexes) -> Complexes:
    """Return L⁻¹·signal, where L·Lᴴ = noise·noiseᴴ, for stacks of matrices with a row for each antenna.

    The product itself is never formed, since it would round a weak noise away beside a strong one.
    """
    triangle: Any = np.linalg.qr(noise.swapaxes(-1, -2), mode="r")
    return np.linalg.solve(triangle.swapaxes(-1, -2), signal).astype(np.complex128)


def check_weights(weights: Sequence[float] | None, info_users: int) -> None:
    if weights is None:
        return
    if len(weights) != info_users:
        raise ValueError(f"user_weights has length {len(weights)}, but info_users is {info_users}: give one for each")
    if not all(0 <= weight < math.inf for weight in weights) or not any(weights):
        raise ValueError("user_weights must be finite and at least 0, and one of them must be above 0")


@dataclass(frozen=True, eq=False)
class Normalized:
    """A problem in the units that solvers and bounds work in: the noise is 1, and so is each power budget."""

    links: Links
    energy_min: float  # least received power × time, over the noise: a linear harvester's efficiency is folded in
    d2d_rate_min_nats: float
    info_rate_min_nats: float


def normalize(problem: Problem) -> Normalized:
    """Scale each transmitter's column by √(its budget / noise), so that |entry|² is an SNR at the full budget.

    The energy threshold becomes E_min / (η·noise), and each rate is multiplied by ln 2. All shapes stay as they are.
    """
    bs, d2d = (math.sqrt(budget_w / problem.noise_w) for budget_w in (problem.bs_power_w, problem.d2d_power_w))
    scale = np.array([bs] * problem.bs_antennas + [d2d] * problem.d2d_pairs, np.complex128)
    return Normalized(
        Links(problem.direct * scale, problem.irs_to_rx.copy(), problem.tx_to_irs * scale),
        problem.energy_min_w / (problem.harvest_efficiency * problem.noise_w),
        problem.d2d_rate_min_bps_hz * NATS_PER_BIT,
        problem.info_rate_min_bps_hz * NATS_PER_BIT,
    )


def to_physical(problem: Problem, design: Design) -> Design:
    """Turn a design whose powers are shares of their budgets into one in watts."""
    amplitude = np.sqrt(problem.bs_power_w)
    return replace(design, w=design.w * amplitude, v=design.v * amplitude, p=design.p * problem.d2d_power_w)
