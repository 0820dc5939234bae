"""The keys of a grid's `[method]` that every solver shares. A solver declares its own keys in a subclass."""

from irs_core.model.phases import Phases
from irs_core.model.protocol import Protocol
from irs_core.settings import Need, Settings, setting

_SURFACE = Need('phases other than "none"', lambda point: point["phases"] != "none")


class Method(Settings):
    protocol: Protocol = setting(
        "nota",
        "Protocol",
        "",
        "Whether D2D pairs share the base station's time (`nota`) or have their own (`ota`).",
        words={"nota": "N-OTA", "ota": "OTA"},
    )
    phases: Phases = setting(
        "optimized",
        "Phases",
        "",
        "How the surface's phases are set; `none` is no surface.",
        words={"optimized": "optimised phases", "random": "random phases", "none": "no surface"},
    )
    phase_bits: int = setting(
        0,
        "Phase resolution",
        "bits",
        "Bits of each phase; 0 is continuous.",
        needs=[_SURFACE],
        words={0: "continuous phases"} | {bits: f"{bits}-bit phases" for bits in range(1, 17)},
        ge=0,
        le=16,
    )
    solver: str = "alternating"  # declared in `registry`, which knows the names
