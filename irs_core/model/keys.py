"""The keys of a grid's `[scenario]` that describe the objective's data and the hardware. `Scenario` inherits them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, fields
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from irs_core.model.hardware import (
    HARVESTERS,
    SURFACES,
    HarvesterName,
    LogisticHarvester,
    PassiveSurface,
    StarMode,
    SurfaceName,
)
from irs_core.model.problem import Problem, check_weights
from irsexp_base.settings import Need, Settings, Values, setting

_HARDWARE: dict[str, Mapping[str, Any]] = {"surface": SURFACES, "harvester": HARVESTERS}
_DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Problem) if field.kw_only}

GROUP_ENTRIES = ("receiver_names", "receiver_counts", "receiver_antennas")  # `Problem.receivers`, as three lists
OPTIONAL_NAMES = (
    *(name for name in _DEFAULTS if name != "receivers"),
    *(field.name for kinds in _HARDWARE.values() for kind in kinds.values() for field in fields(kind)),
)

LEVEL: dict[str, Any] = {"ge": -300, "le": 300}

# A task of the user's own has a scenario but no `[method]`, and so no `phases`.
HAS_SURFACE = Need(
    'a surface: irs_elements and irs_surfaces above 0, and phases other than "none"',
    lambda point: point.get("phases") != "none" and point["irs_elements"] > 0 and point["irs_surfaces"] > 0,
)
HAS_ENERGY_USERS = Need("energy_users above 0", lambda point: point["energy_users"] > 0)
# Under power splitting, and perhaps in a user's own statement, the information users harvest too.
HARVESTS = Need(
    HAS_ENERGY_USERS.remedy,
    lambda point: point["energy_users"] > 0 or (name := point.get("objective", "")) == "power-splitting" or ":" in name,
)
LOSSY = Need("amplitude_min below 1", lambda point: point["amplitude_min"] < 1)


def entries_of(problem: Problem) -> dict[str, Any]:
    """Return everything but the channels, as numbers, tuples and text that `read_problems` reads back.

    An optional entry that has its default value is left out.
    """
    entries = {name: getattr(problem, name) for name in Problem.scalar_names()}
    for name, default in _DEFAULTS.items():
        if (value := getattr(problem, name)) != default:
            entries |= {name: value.name, **asdict(value)} if name in _HARDWARE else {name: value}
    if groups := entries.pop("receivers", ()):
        entries |= zip(GROUP_ENTRIES, zip(*groups, strict=True), strict=True)
    if not (problem.surface.transmits or problem.surface.transmitting_receivers):
        entries.pop("transmitting_receivers", None)
    return {name: value for name, value in entries.items() if value is not None}


def keywords_from(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `Problem`. The entries of a kind of hardware that is not chosen are left out."""
    keywords = {name: entries[name] for name in (*Problem.scalar_names(), *_DEFAULTS) if name in entries}
    for name in _HARDWARE:
        kind = _chosen(name, entries)
        if missing := [field.name for field in fields(kind) if field.default is MISSING and field.name not in entries]:
            raise ValueError(f'{name} = "{kind.name}" needs {" and ".join(missing)}')
        keywords[name] = kind(**{field.name: entries[field.name] for field in fields(kind) if field.name in entries})
    return keywords


def check_all_used(entries: Mapping[str, Any]) -> None:
    """Refuse an entry of a kind of hardware that is not chosen."""
    for name, kinds in _HARDWARE.items():
        used = {field.name for field in fields(_chosen(name, entries))}
        for kind in kinds.values():
            if idle := [field.name for field in fields(kind) if field.name in entries and field.name not in used]:
                raise ValueError(f'{idle[0]} has no effect without {name} = "{kind.name}": add that, or leave it out')


def _chosen(name: str, entries: Mapping[str, Any]) -> Any:
    kinds, chosen = _HARDWARE[name], entries.get(name, _DEFAULTS[name].name)
    if chosen not in kinds:
        raise ValueError(f"{name} must be one of {', '.join(kinds)}, not {chosen!r}")
    return kinds[chosen]


def equal_to(key: str, value: str) -> Need:
    return Need(f'{key} = "{value}"', lambda point: point[key] == value)


PASSIVE, LINEAR_HARVEST = equal_to("surface", "passive"), equal_to("harvester", "linear")
_STAR, _ACTIVE = [HAS_SURFACE, equal_to("surface", "star")], [HAS_SURFACE, equal_to("surface", "active")]
_CONNECTED = [HAS_SURFACE, equal_to("surface", "beyond-diagonal")]
_LOGISTIC = [HARVESTS, equal_to("harvester", "logistic")]
# The second release's defaults. A point's id is hashed against them, so that it still stands for the same curve.
_RELEASED_CURVE = {"harvest_steepness_per_w": 6400.0, "harvest_midpoint_w": 0.003}


class ModelKeys(Settings):
    """A subclass declares the names of `Problem.scalar_names()`."""

    user_weights: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] | None = setting(
        None, "User weights", "", "Weight of each information user in the sum rate. Each is 1 if this is left out."
    )
    info_rate_min_bps_hz: float = setting(
        0.0, "Rate floor", "bps/Hz", "Least rate of each information user, under every objective.", ge=0, le=100
    )
    amplifier_efficiency: float = setting(
        Problem.amplifier_efficiency,
        "Amplifier efficiency",
        "",
        "The power sent over the power consumed for it, at the base station and at an active surface.",
        gt=0,
        le=1,
    )
    static_power_dbm: float = setting(
        Problem.static_power_dbm,
        "Static power",
        "dBm",
        "Power that the circuits consume whatever is sent. It counts in the energy efficiency.",
        **LEVEL,
    )
    element_power_dbm: float | None = setting(
        None,
        "Element power",
        "dBm",
        "Power that each element of a surface consumes; none if left out. It counts in the energy efficiency.",
        needs=[HAS_SURFACE],
        **LEVEL,
    )

    surface: SurfaceName = setting(
        "passive",
        "Surface",
        "",
        "A `passive` surface reflects. A `star` surface reflects and transmits at once. An `active` one amplifies. "
        "A `beyond-diagonal` one passes signals between its elements.",
        needs=[HAS_SURFACE],
        words={
            "passive": "passive surface",
            "star": "STAR surface",
            "active": "active surface",
            "beyond-diagonal": "beyond-diagonal surface",
        },
    )
    amplitude_min: float = setting(
        PassiveSurface.amplitude_min,
        "Least amplitude",
        "",
        "Below 1, a passive element's amplitude depends on its phase, and falls to this value at the worst phase.",
        needs=[HAS_SURFACE, PASSIVE],
        ge=0,
        le=1,
    )
    amplitude_offset_rad: float = setting(
        PassiveSurface.amplitude_offset_rad,
        "Amplitude offset",
        "rad",
        "The amplitude is least at this phase minus π/2. The default is 0.43π.",
        needs=[HAS_SURFACE, PASSIVE, LOSSY],
        ge=-2 * math.pi,
        le=2 * math.pi,
    )
    amplitude_exponent: float = setting(
        PassiveSurface.amplitude_exponent,
        "Amplitude exponent",
        "",
        "A larger exponent widens the range of phases at which the amplitude is low.",
        needs=[HAS_SURFACE, PASSIVE, LOSSY],
        gt=0,
        le=100,
    )
    transmitting_receivers: tuple[Annotated[int, Field(ge=1)], ...] | None = setting(
        None,
        "Transmitting side",
        "",
        "The receivers behind the surface, which only a STAR surface reaches. Count the information users from 1, then "
        "the energy users, then the D2D receivers. If this is left out, every second information user is behind a "
        "STAR surface, and nobody is behind any other.",
        needs=[HAS_SURFACE],
    )
    star_mode: StarMode = setting(
        "splitting",
        "STAR mode",
        "",
        "Each element divides its energy between the sides (`splitting`), serves only one side (`switching`), or "
        "divides it with two phases that differ by ±π/2 (`coupled`).",
        needs=_STAR,
        words={"splitting": "energy splitting", "switching": "mode switching", "coupled": "coupled phases"},
    )
    group_size: int | None = setting(
        None,
        "Group size",
        "",
        "How many neighbouring elements of a beyond-diagonal surface are connected. It must divide `irs_elements`. "
        "If this is left out, all the elements of a surface are.",
        needs=_CONNECTED,
        ge=1,
        le=1024,
    )
    symmetric: bool = setting(
        True,
        "Symmetric",
        "",
        "Whether each block of a beyond-diagonal surface equals its transpose, as in a reciprocal circuit.",
        needs=_CONNECTED,
        words={True: "symmetric", False: "not symmetric"},
    )
    irs_power_dbm: float = setting(
        10.0,
        "Surface power",
        "dBm",
        "Most power, signal and noise, that leaves an active surface, averaged over time.",
        needs=_ACTIVE,
        **LEVEL,
    )
    irs_noise_dbm: float | None = setting(
        None,
        "Surface noise",
        "dBm",
        "Noise that each element of an active surface adds. If this is left out, it equals a receiver's noise.",
        needs=_ACTIVE,
        **LEVEL,
    )
    count_surface_power: bool = setting(
        Problem.count_surface_power,
        "Surface's power counted",
        "",
        "Whether `transmit_power_w`, which `min-power` minimises, includes the power that leaves an active surface.",
        needs=_ACTIVE,
        words={True: "with the surface's power", False: "without the surface's power"},
    )
    amplitude_max: float | None = setting(
        None,
        "Greatest amplitude",
        "",
        "Greatest amplitude gain of an active element, as a ratio. There is no limit if this is left out.",
        needs=_ACTIVE,
        gt=0,
        le=1e12,
    )

    harvester: HarvesterName = setting(
        "linear",
        "Harvester",
        "",
        "A `linear` harvester keeps a fixed share of the power. A `logistic` one needs some power, and saturates.",
        needs=[HARVESTS],
        words={"linear": "linear harvester", "logistic": "logistic harvester"},
    )
    harvest_saturation_w: float = setting(
        LogisticHarvester.harvest_saturation_w,
        "Harvester saturation",
        "W",
        "Most power that a logistic harvester gives, M.",
        needs=_LOGISTIC,
        gt=0,
        le=1e6,
    )
    harvest_steepness_per_w: float = setting(
        LogisticHarvester.harvest_steepness_per_w,
        "Harvester steepness",
        "1/W",
        "How steeply a logistic harvester's output rises with its input, a.",
        needs=_LOGISTIC,
        released=lambda _: _RELEASED_CURVE["harvest_steepness_per_w"],
        gt=0,
        le=1e18,
    )
    harvest_midpoint_w: float = setting(
        LogisticHarvester.harvest_midpoint_w,
        "Harvester midpoint",
        "W",
        "Input power at which a logistic harvester's output rises fastest, b.",
        needs=_LOGISTIC,
        released=lambda _: _RELEASED_CURVE["harvest_midpoint_w"],
        ge=0,
        le=1e6,
    )

    @model_validator(mode="after")
    def _keep_the_id_without_a_curve(self) -> Self:
        if not all(need.is_met(self.__dict__) for need in _LOGISTIC):
            self.__dict__.update(
                {key: value for key, value in _RELEASED_CURVE.items() if key not in self.model_fields_set}
            )
        return self

    @model_validator(mode="after")
    def _fit_the_users(self) -> Self:
        keys = self.problem_keywords()
        further = sum(group.count for group in keys["receivers"])
        check_weights(self.user_weights, keys["info_users"])
        keys["surface"].check_receivers(keys["info_users"] + keys["energy_users"] + keys["d2d_pairs"] + further)
        for surfaces in (1, self.__dict__["irs_surfaces"]):  # no group joins two surfaces
            keys["surface"].check_elements(surfaces * self.__dict__["irs_elements"])
        return self

    def problem_keywords(self) -> dict[str, Any]:
        """Return every argument of `Problem` but the channels."""
        given: Mapping[str, Any] = {name: value for name, value in self.__dict__.items() if value is not None}
        implied = {
            "irs_noise_dbm": given["noise_dbm"],
            "transmitting_receivers": tuple(range(2, given["info_users"] + 1, 2)) if self.surface == "star" else (),
            "group_size": given["irs_elements"] or None,
        }
        return keywords_from({**implied, **given})


def hardware_warnings(points: Sequence[Values]) -> list[str]:
    """Say where the hardware of a grid's points is not physical, or is compared unfairly."""
    warnings = []
    surfaces = [
        (point["surface"], point.get("transmitting_receivers"), point["info_users"])
        for point in points
        if HAS_SURFACE.is_met(point)
    ]
    has_far_side = any(kind == "star" and (users > 1 if behind is None else behind) for kind, behind, users in surfaces)
    if has_far_side and (mirrors := [kind for kind, behind, _ in surfaces if kind != "star" and behind is None]):
        warnings.append(
            f"the {mirrors[0]} surface serves every receiver, also those that are behind the STAR surface, so the "
            "comparison is unfair to STAR. Set transmitting_receivers for both, such as transmitting_receivers = [2]."
        )
    names = [field.name for field in fields(LogisticHarvester)]
    curves = {tuple(map(point.get, names)): point for point in points if all(need.is_met(point) for need in _LOGISTIC)}
    excesses = (LogisticHarvester(*(point[name] for name in names)).most_excess() for point in curves.values())
    if excess := next(filter(None, excesses), None):
        warnings.append(
            f"the logistic harvester gives more power than it gets: {excess[1]:.3g} W from {excess[0]:.3g} W. "
            "The solver will seek that input. Lower harvest_saturation_w, or raise harvest_midpoint_w."
        )
    return warnings
