"""The keys of a grid's `[method]` that every solver shares. A solver declares its own keys in a subclass."""

from irs_core.model.keys import HAS_SURFACE, LOSSY, PASSIVE
from irs_core.model.objectives import ObjectiveName
from irs_core.model.phases import Phases
from irs_core.model.protocol import Protocol
from irs_core.model.surfaces import PassiveSurface, Surface
from irsexp_base.settings import Need, Settings, setting

OPTIMIZED_PHASES = Need('phases = "optimized"', lambda point: point["phases"] == "optimized")
_NOT_EQUAL = Need('phases other than "equal"', lambda point: point["phases"] != "equal")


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
        "How the surface's phases are set. `equal` makes every phase 0, and `none` is no surface.",
        words={
            "optimized": "optimised phases",
            "random": "random phases",
            "equal": "equal phases",
            "none": "no surface",
        },
    )
    phase_bits: int = setting(
        0,
        "Phase resolution",
        "bits",
        "The number of bits of each phase. 0 means continuous phases.",
        needs=[HAS_SURFACE, _NOT_EQUAL],
        words={bits: f"{bits}-bit phases" for bits in range(1, 17)} | {0: "continuous phases"},
        ge=0,
        le=16,
    )
    solver: str = "alternating"  # declared in `registry`, which knows the names
    objective: ObjectiveName = setting(
        "max-min",
        "Objective",
        "",
        "What is optimised: the worst user's rate, the weighted sum rate, the base station's power, or the sum rate "
        "over the consumed power.",
        words={
            "max-min": "max-min rate",
            "sum-rate": "sum rate",
            "min-power": "least power",
            "energy-efficiency": "energy efficiency",
        },
    )
    amplitude_aware: bool = setting(
        True,
        "Amplitude known",
        "",
        "Whether the phases are chosen for the real amplitudes. If false, they are chosen as for an ideal surface.",
        needs=[HAS_SURFACE, PASSIVE, LOSSY, OPTIMIZED_PHASES],
        words={True: "phases for the real surface", False: "phases for an ideal surface"},
    )

    def ignores_amplitude(self, surface: Surface) -> bool:
        """Say whether the solver is shown an ideal surface in place of this one."""
        return not self.amplitude_aware and isinstance(surface, PassiveSurface) and not surface.is_ideal
