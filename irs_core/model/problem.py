"""One channel draw with its budgets and thresholds, and a design for it."""

import hashlib
import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from irs_core.units import Complexes, Reals, watts_from_dbm


class Links(NamedTuple):
    """The three matrices of H(θ), in the order and shapes of `Problem`."""

    direct: Complexes
    irs_to_rx: Complexes
    tx_to_irs: Complexes


@dataclass(frozen=True, eq=False)
class Problem:
    """Every effective channel is an entry of H(θ) = direct + irs_to_rx · diag(θ) · tx_to_irs.

    The R rows are the information users, the energy users and the D2D receivers. The columns are the M antennas and
    the K D2D transmitters. Entries are physical amplitudes: a row times the transmitted vector is what is received.
    """

    direct: Complexes  # (R, M + K)
    irs_to_rx: Complexes  # (R, N)
    tx_to_irs: Complexes  # (N, M + K)
    info_users: int
    energy_users: int
    d2d_pairs: int
    bs_power_dbm: float
    d2d_power_dbm: float
    noise_dbm: float
    energy_min_dbm: float
    d2d_rate_min_bps_hz: float
    harvest_efficiency: float

    def __post_init__(self) -> None:
        for name in Links._fields:
            # A read-only copy: no solver can change the problem by which it is judged.
            matrix = np.array(getattr(self, name), dtype=np.complex128, order="C")
            if matrix.ndim != 2 or not np.isfinite(matrix).all():
                raise ValueError(f"{name} must be a matrix of finite numbers")
            matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)
        self._check_scalars()
        rows, ports = self.info_users + self.energy_users + self.d2d_pairs, self.direct.shape[1]
        shapes = tuple(matrix.shape for matrix in self.links)
        if ports <= self.d2d_pairs or shapes != ((rows, ports), (rows, self.irs_elements), (self.irs_elements, ports)):
            raise ValueError(
                f"direct, irs_to_rx and tx_to_irs have shapes {shapes}; "
                f"they must be (R, M + K), (R, N) and (N, M + K) with R = {rows}, K = {self.d2d_pairs} and M ≥ 1"
            )

    def _check_scalars(self) -> None:
        for name in self.scalar_names():
            if not math.isfinite(getattr(self, name)):
                raise ValueError(f"{name} must be a finite number")
        if self.info_users < 1 or min(self.energy_users, self.d2d_pairs, self.d2d_rate_min_bps_hz) < 0:
            raise ValueError("info_users must be at least 1; energy_users, d2d_pairs, d2d_rate_min_bps_hz at least 0")
        if not 0 < self.harvest_efficiency <= 1:
            raise ValueError("harvest_efficiency must be above 0 and at most 1")

    @classmethod
    def scalar_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls) if field.name not in Links._fields)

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
    def info_rows(self) -> slice:
        return slice(0, self.info_users)

    @property
    def energy_rows(self) -> slice:
        return slice(self.info_users, self.info_users + self.energy_users)

    @property
    def d2d_rows(self) -> slice:
        return slice(self.info_users + self.energy_users, None)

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

    def channel(self, theta: Complexes) -> Complexes:
        """Return H(θ)."""
        return self.direct + (self.irs_to_rx * theta) @ self.tx_to_irs

    def with_fixed_phases(self, theta: Complexes) -> Self:
        """Return the problem that remains once θ is set: H(θ) is its direct path, and it has no surface."""
        return replace(self, direct=self.channel(theta), irs_to_rx=self.irs_to_rx[:, :0], tx_to_irs=self.tx_to_irs[:0])

    def digest(self) -> str:
        """Return a fingerprint of the channels."""
        digest = hashlib.blake2b(digest_size=8)
        for matrix in self.links:
            digest.update(np.array(matrix.shape, dtype="<i8").tobytes() + matrix.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Design:
    """A choice of every variable."""

    w: Complexes  # (M, info_users), information beams in √W
    v: Complexes  # (M, energy_users), energy beams in √W
    p: Reals  # (K,), D2D powers in W
    t: Reals  # (t_i, t_e), or (t_i, t_e, t_d) under OTA
    theta: Complexes  # (N,), reflection coefficients
