"""The keys for sizes, budgets, thresholds and noise."""

import math
from typing import Literal, Self

from pydantic import model_validator

from irs_core.channels.keys.limits import LEVEL, MAX_ELEMENTS, MAX_ENERGY_USERS, MAX_INFO_USERS, MAX_PAIRS
from irs_core.channels.keys.needs import HAS_PAIRS, HAS_PHASES
from irs_core.model.keys import HAS_ENERGY_USERS, LINEAR_HARVEST
from irs_core.settings import Need, Settings, setting
from irs_core.units import db_from_ratio

_SURFACES = Need("irs_surfaces above 0", lambda values: values["irs_surfaces"] > 0)
_NOISE_DENSITY = Need("noise_dbm_hz in place of noise_dbm", lambda values: True, unless_given="noise_dbm")


class NetworkKeys(Settings):
    preset: Literal["paper", "paper-literal", "hotspot"] = setting(
        "paper", "Preset", "", "Gives the values of the keys that are left out."
    )

    bs_antennas: int = setting(6, "BS antennas", "", "Antennas at the base station, M.", ge=1, le=1024)
    irs_elements: int = setting(
        10, "Surface elements", "", "Elements of each surface, N.", needs=[_SURFACES, HAS_PHASES], ge=0, le=MAX_ELEMENTS
    )
    info_users: int = setting(2, "Information users", "", "Users who receive data.", ge=1, le=MAX_INFO_USERS)
    energy_users: int = setting(2, "Energy users", "", "Users who harvest energy.", ge=0, le=MAX_ENERGY_USERS)
    d2d_pairs: int = setting(3, "D2D pairs", "", "Device-to-device pairs, K.", ge=0, le=MAX_PAIRS)

    bs_power_dbm: float = setting(20.0, "BS power", "dBm", "Power budget of the base station.", **LEVEL)
    d2d_power_dbm: float = setting(
        20.0, "D2D power", "dBm", "Power budget of each D2D transmitter.", needs=[HAS_PAIRS], **LEVEL
    )
    energy_min_dbm: float = setting(
        -70.0,
        "Energy threshold",
        "dBm",
        "Least harvested power of each energy user, averaged over time.",
        needs=[HAS_ENERGY_USERS],
        **LEVEL,
    )
    d2d_rate_min_bps_hz: float = setting(
        0.4, "D2D threshold", "bps/Hz", "Least rate of each pair.", needs=[HAS_PAIRS], ge=0, le=100
    )
    harvest_efficiency: float = setting(
        0.5,
        "Harvest efficiency",
        "",
        "Share of the received power that is harvested.",
        needs=[HAS_ENERGY_USERS, LINEAR_HARVEST],
        gt=0,
        le=1,
    )
    bandwidth_hz: float = setting(
        10e6, "Bandwidth", "Hz", "Bandwidth; it sets only the noise.", needs=[_NOISE_DENSITY], ge=1, le=1e12
    )
    noise_dbm_hz: float = setting(-174.0, "Noise density", "dBm/Hz", "Noise power density.", ge=-420, le=300)
    noise_dbm: float = setting(-104.0, "Noise", "dBm", "Total noise power, in place of `noise_dbm_hz`.", **LEVEL)
    csi_error: float = setting(
        0.0,
        "CSI error",
        "",
        "Variance of the error in the solver's estimate of each link, as a fraction of the link's mean gain.",
        ge=0,
        le=100,
    )

    @model_validator(mode="after")
    def _resolve_noise(self) -> Self:
        """Fill in whichever form of the noise is missing, rounded so that both routes give one identity."""
        bandwidth_db = db_from_ratio(self.bandwidth_hz)
        if "noise_dbm" not in self.model_fields_set:
            self.__dict__["noise_dbm"] = round(self.noise_dbm_hz + bandwidth_db, 10)
            if not LEVEL["ge"] <= self.noise_dbm <= LEVEL["le"]:
                raise ValueError("noise_dbm_hz and bandwidth_hz must give a total noise within ±300 dBm")
        elif "noise_dbm_hz" not in self.model_fields_set:
            self.__dict__["noise_dbm_hz"] = round(self.noise_dbm - bandwidth_db, 10)
        elif not math.isclose(self.noise_dbm, self.noise_dbm_hz + bandwidth_db, abs_tol=1e-9):
            raise ValueError("noise_dbm and noise_dbm_hz disagree: give only one of them")
        return self
