"""The keys for sizes, budgets, thresholds and noise, and the ranges and conditions that all groups of keys share."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from irs_core.channels.laws import Law, Node, laws_in_use
from irs_core.model.keys import HAS_ENERGY_USERS, HAS_SURFACE, LINEAR_HARVEST
from irs_core.units import db_from_ratio
from irsexp_base.settings import Need, Settings, Values, setting

MAX_ELEMENTS = 65_536
MAX_CORRELATED_ELEMENTS = 4_096  # the factor of the correlation matrix then takes 128 MiB
MAX_SURFACES = 64
MAX_INFO_USERS = 128
MAX_ENERGY_USERS = 64
MAX_PAIRS = 128

LEVEL: dict[str, Any] = {"ge": -300, "le": 300}
LENGTH: dict[str, Any] = {"ge": 0, "le": 1e6}
COORDINATE: dict[str, Any] = {"ge": -1e6, "le": 1e6}
EXPONENT: dict[str, Any] = {"ge": 0, "le": 10}

Coordinate = Annotated[float, Field(**COORDINATE)]
Length = Annotated[float, Field(**LENGTH)]
Position = tuple[Coordinate, Coordinate, Coordinate]


HAS_PAIRS = Need("d2d_pairs above 0", lambda values: values["d2d_pairs"] > 0)
HAS_PHASES = Need('phases other than "none"', lambda values: values.get("phases") != "none")
NODES: dict[str, list[Need]] = {
    "bs": [],
    "info": [],
    "irs": [HAS_SURFACE],
    "energy": [HAS_ENERGY_USERS],
    "d2d": [HAS_PAIRS],
}


def equal_to(key: str, word: str) -> Need:
    return Need(f'{key} = "{word}"', lambda values: values[key] == word)


def left_out(*keys: str) -> Need:
    """The optional keys are not all given; together they would take the place of the key that has this need."""
    return Need(f"{' or '.join(keys)} left out", lambda values: any(values[key] is None for key in keys))


def inherited(key: str, remedy: str) -> Need:
    """Some link takes this key of `[scenario]`, having none of its own in its place."""
    return Need(remedy, lambda values: any(key in law.inherited for law in laws_in_use(values).values()))


def some_link(node: Node, holds: Callable[[Law], bool]) -> Callable[[Values], bool]:
    return lambda values: any(
        holds(law) for link, law in laws_in_use(values).items() if node in (link.source, link.target)
    )


def position_matters(values: Values, node: Node) -> bool:
    """A position acts through a link's length, or through its direction as an array of several ports sees it."""
    ports = {"bs": values["bs_antennas"], "irs": values["irs_elements"]}
    return any(
        law.exponent > 0 or (law.has_array_response and max(ports.get(link.source, 1), ports.get(link.target, 1)) > 1)
        for link, law in laws_in_use(values).items()
        if node in (link.source, link.target)
    )


PLACED_LINK = "a link that depends on positions (a distance law in place of gain_db, or a line of sight)"


def placed(node: Node) -> list[Need]:
    return [*NODES[node], Need(PLACED_LINK, lambda values: position_matters(values, node))]


_SURFACES = Need("irs_surfaces above 0", lambda values: values["irs_surfaces"] > 0)
_NOISE_DENSITY = Need("noise_dbm_hz in place of noise_dbm", lambda values: True, unless_given="noise_dbm")


class NetworkKeys(Settings):
    preset: Literal["paper", "paper-literal", "hotspot"] = setting(
        "paper", "Preset", "", "The set of values for the keys that are left out."
    )

    bs_antennas: int = setting(
        6, "BS antennas", "", "The number of antennas at the base station (BS), M.", ge=1, le=1024
    )
    irs_elements: int = setting(
        10,
        "Surface elements",
        "",
        "The number of elements of each surface, N.",
        needs=[_SURFACES, HAS_PHASES],
        ge=0,
        le=MAX_ELEMENTS,
    )
    info_users: int = setting(
        2, "Information users", "", "The number of users who receive data.", ge=1, le=MAX_INFO_USERS
    )
    energy_users: int = setting(
        2, "Energy users", "", "The number of users who harvest energy.", ge=0, le=MAX_ENERGY_USERS
    )
    d2d_pairs: int = setting(3, "D2D pairs", "", "The number of device-to-device (D2D) pairs, K.", ge=0, le=MAX_PAIRS)

    bs_power_dbm: float = setting(20.0, "BS power", "dBm", "The power budget of the base station.", **LEVEL)
    d2d_power_dbm: float = setting(
        20.0, "D2D power", "dBm", "The power budget of each D2D transmitter.", needs=[HAS_PAIRS], **LEVEL
    )
    energy_min_dbm: float = setting(
        -70.0,
        "Energy threshold",
        "dBm",
        "The least power that each energy user must harvest, averaged over time.",
        needs=[HAS_ENERGY_USERS],
        **LEVEL,
    )
    d2d_rate_min_bps_hz: float = setting(
        0.4, "D2D threshold", "bps/Hz", "The least rate that each D2D pair must reach.", needs=[HAS_PAIRS], ge=0, le=100
    )
    harvest_efficiency: float = setting(
        0.5,
        "Harvest efficiency",
        "",
        "The share of the received power that a linear harvester keeps.",
        needs=[HAS_ENERGY_USERS, LINEAR_HARVEST],
        gt=0,
        le=1,
    )
    bandwidth_hz: float = setting(
        10e6, "Bandwidth", "Hz", "The bandwidth. It only sets the noise power.", needs=[_NOISE_DENSITY], ge=1, le=1e12
    )
    noise_dbm_hz: float = setting(-174.0, "Noise density", "dBm/Hz", "The noise power in each hertz.", ge=-420, le=300)
    noise_dbm: float = setting(
        -104.0, "Noise", "dBm", "The total noise power at each receiver. Give this or `noise_dbm_hz`.", **LEVEL
    )
    csi_error: float = setting(
        0.0,
        "CSI error",
        "",
        "The error in the channels that the solver sees: its variance, as a fraction of each link's mean gain.",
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
