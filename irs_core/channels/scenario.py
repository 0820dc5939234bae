"""The network: sizes, budgets, geometry and propagation. Each key of a grid's `[scenario]` is declared here."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from irs_core.channels.presets import PRESETS
from irs_core.model.keys import ModelKeys
from irs_core.model.problem import Links, Problem
from irs_core.settings import setting
from irs_core.units import db_from_ratio

MAX_ELEMENTS = 65_536
MAX_SURFACES = 64

Coordinate = Annotated[float, Field(ge=-1e6, le=1e6)]
Position = tuple[Coordinate, Coordinate, Coordinate]
_LEVEL: dict[str, Any] = {"ge": -300, "le": 300}
_LENGTH: dict[str, Any] = {"ge": 0, "le": 1e6}
_EXPONENT: dict[str, Any] = {"ge": 0, "le": 10}


class Scenario(ModelKeys):
    """The settings of one network. A key that is left out takes its preset's value; the defaults are `paper`.

    >>> Scenario(preset="hotspot", bs_antennas=4).irs_elements
    128
    """

    preset: Literal["paper", "paper-literal", "hotspot"] = setting(
        "paper", "Preset", "", "Gives the values of the keys that are left out."
    )

    bs_antennas: int = setting(6, "BS antennas", "", "Antennas at the base station, M.", ge=1, le=1024)
    irs_elements: int = setting(10, "Surface elements", "", "Elements of each surface, N.", ge=0, le=MAX_ELEMENTS)
    info_users: int = setting(2, "Information users", "", "Users who receive data.", ge=1, le=128)
    energy_users: int = setting(2, "Energy users", "", "Users who harvest energy.", ge=0, le=64)
    d2d_pairs: int = setting(3, "D2D pairs", "", "Device-to-device pairs, K.", ge=0, le=128)

    bs_power_dbm: float = setting(20.0, "BS power", "dBm", "Power budget of the base station.", **_LEVEL)
    d2d_power_dbm: float = setting(20.0, "D2D power", "dBm", "Power budget of each D2D transmitter.", **_LEVEL)
    energy_min_dbm: float = setting(
        -70.0, "Energy threshold", "dBm", "Least harvested power of each energy user, averaged over time.", **_LEVEL
    )
    d2d_rate_min_bps_hz: float = setting(0.4, "D2D threshold", "bps/Hz", "Least rate of each pair.", ge=0, le=100)
    harvest_efficiency: float = setting(
        0.5, "Harvest efficiency", "", "Share of the received power that is harvested.", gt=0, le=1
    )
    bandwidth_hz: float = setting(10e6, "Bandwidth", "Hz", "Bandwidth; it sets only the noise.", ge=1, le=1e12)
    noise_dbm_hz: float = setting(-174.0, "Noise density", "dBm/Hz", "Noise power density.", ge=-420, le=300)
    noise_dbm: float = setting(-104.0, "Noise", "dBm", "Total noise power, in place of `noise_dbm_hz`.", **_LEVEL)
    csi_error: float = setting(
        0.0,
        "CSI error",
        "",
        "Variance of the error in the solver's estimate of each link, as a fraction of the link's mean gain.",
        ge=0,
        le=100,
    )

    bs_position_m: Position = setting((40.0, 0.0, 25.0), "BS position", "m", "[x, y, z] of the base station.")
    irs_positions_m: tuple[Position, ...] = setting(
        ((0.0, 60.0, 40.0),),
        "Surface positions",
        "m",
        "[x, y, z] of each surface.",
        min_length=1,
        max_length=MAX_SURFACES,
    )
    irs_surfaces: int = setting(
        1, "Surfaces", "", "How many of `irs_positions_m` are used; all, if left out.", ge=0, le=MAX_SURFACES
    )
    area_center_m: tuple[Coordinate, Coordinate] = setting(
        (60.0, 60.0), "Area centre", "m", "[x, y] of the centre of the square in which users stand."
    )
    area_side_m: float = setting(120.0, "Area side", "m", "Side of that square.", **_LENGTH)
    user_height_m: float = setting(0.0, "User height", "m", "Height of all users.", **_LENGTH)
    d2d_placement: Literal["nearby", "independent"] = setting(
        "nearby", "D2D placement", "", "Whether a D2D receiver stands near its transmitter or anywhere in the square."
    )
    d2d_distance_min_m: float = setting(5.0, "Least D2D distance", "m", "Of `nearby` pairs.", **_LENGTH)
    d2d_distance_max_m: float = setting(20.0, "Greatest D2D distance", "m", "Of `nearby` pairs.", **_LENGTH)

    distance_floor_m: float = setting(1.0, "Distance floor", "m", "Shorter links count as this long.", ge=1e-3, le=1e6)
    reference_loss_db: float = setting(30.0, "Loss at 1 m", "dB", "Of every link except BS to surface.", **_LEVEL)
    rayleigh_exponent: float = setting(
        2.0, "Rayleigh exponent", "", "Path-loss exponent of the Rayleigh links.", **_EXPONENT
    )
    rician_exponent: float = setting(
        3.0, "Rician exponent", "", "Path-loss exponent of the links to energy users, which are Rician.", **_EXPONENT
    )
    rician_factor_db: float = setting(10.0, "Rician factor", "dB", "Line-of-sight over scattered power.", **_LEVEL)
    direct_loss_db: float = setting(
        0.0, "Obstruction", "dB", "Further loss on the direct links from the base station.", ge=0, le=300
    )
    bs_irs_path_loss: bool = setting(
        False, "BS–surface loss", "", "Whether the link from BS to surface has its path loss and antenna gains."
    )
    bs_irs_reference_loss_db: float = setting(35.9, "BS–surface loss at 1 m", "dB", "Of that link.", **_LEVEL)
    bs_irs_exponent: float = setting(2.2, "BS–surface exponent", "", "Path-loss exponent of that link.", **_EXPONENT)
    bs_gain_dbi: float = setting(5.0, "BS antenna gain", "dBi", "On that link.", ge=-100, le=100)
    irs_gain_dbi: float = setting(5.0, "Element gain", "dBi", "On that link.", ge=-100, le=100)

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        name = given.get("preset") if isinstance(given, dict) else None
        return {**PRESETS[name].values, **given} if isinstance(name, str) and name in PRESETS else given

    @model_validator(mode="after")
    def _resolve_linked_keys(self) -> Self:
        self._resolve_noise()
        if "irs_surfaces" not in self.model_fields_set:
            self.__dict__["irs_surfaces"] = len(self.irs_positions_m)
        if self.irs_surfaces > len(self.irs_positions_m):
            raise ValueError(f"irs_surfaces is {self.irs_surfaces}: give that many positions in irs_positions_m")
        if self.total_elements > MAX_ELEMENTS:
            raise ValueError(f"irs_elements: all surfaces together may have at most {MAX_ELEMENTS} elements")
        if self.d2d_distance_min_m > self.d2d_distance_max_m:
            raise ValueError("d2d_distance_min_m is above d2d_distance_max_m: lower the one or raise the other")
        return self

    def _resolve_noise(self) -> None:
        """Fill in whichever form of the noise is missing, rounded so that both routes give one identity."""
        bandwidth_db = db_from_ratio(self.bandwidth_hz)
        if "noise_dbm" not in self.model_fields_set:
            self.__dict__["noise_dbm"] = round(self.noise_dbm_hz + bandwidth_db, 10)
            if not _LEVEL["ge"] <= self.noise_dbm <= _LEVEL["le"]:
                raise ValueError("noise_dbm_hz and bandwidth_hz must give a total noise within ±300 dBm")
        elif "noise_dbm_hz" not in self.model_fields_set:
            self.__dict__["noise_dbm_hz"] = round(self.noise_dbm - bandwidth_db, 10)
        elif not math.isclose(self.noise_dbm, self.noise_dbm_hz + bandwidth_db, abs_tol=1e-9):
            raise ValueError("noise_dbm and noise_dbm_hz disagree: give only one of them")

    @property
    def total_elements(self) -> int:
        return self.irs_elements * self.irs_surfaces

    def problem(self, links: Links) -> Problem:
        """Join channels with this scenario's users, budgets and thresholds."""
        return Problem(*links, **self.problem_keywords())
