"""The keys of a grid's `[method]`: those that every solver shares, then each built-in solver's own."""

from typing import Literal

from irs_core.model.hardware import PassiveSurface, SurfaceKind
from irs_core.model.keys import HAS_SURFACE, LOSSY, PASSIVE
from irs_core.model.objectives import OBJECTIVES
from irs_core.model.phases import Phases
from irs_core.model.protocol import Protocol
from irs_core.statements.statement import BUNDLED, is_stated
from irsexp_base.settings import Need, Settings, setting
from irsexp_base.user_function import FUNCTION_NAME

OPTIMIZED_PHASES = Need('phases = "optimized"', lambda point: point["phases"] == "optimized")
_LINEAR = ("mrt", "zf", "rzf", "bd")
_NOT_EQUAL = Need('phases other than "equal"', lambda point: point["phases"] != "equal")
_HAS_SLOTS = Need(
    "a built-in objective, since a statement has only the slots that it states",
    lambda point: not is_stated(point["objective"]) or ":" in point["solver"],
)


def _read_by(*solvers: str) -> Need:
    """The need of a solver's own key. A user's solver, `module:function`, can read any key."""
    names = " or ".join(f'"{solver}"' for solver in solvers)
    return Need(f"solver = {names}", lambda point: point["solver"] in solvers or ":" in point["solver"])


class Method(Settings):
    protocol: Protocol = setting(
        "nota",
        "Protocol",
        "",
        "Whether D2D pairs share the base station's time (`nota`) or have their own (`ota`).",
        needs=[_HAS_SLOTS],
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
    objective: str = setting(
        "max-min",
        "Objective",
        "",
        "What is optimised: the worst user's rate, the weighted sum rate, the base station's power, or the sum rate "
        "over the consumed power; or a stated problem, bundled or your own as `module:function`.",
        pattern=f"^({'|'.join([*OBJECTIVES, *BUNDLED])}|{FUNCTION_NAME})$",
        words={
            "max-min": "max-min rate",
            "sum-rate": "sum rate",
            "min-power": "least power",
            "energy-efficiency": "energy efficiency",
            **{name: name.replace("-", " ").replace("noma", "NOMA") for name in BUNDLED},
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

    start: Literal["best", "random"] = setting(
        "best",
        "Start",
        "",
        "Where `alternating` begins: at the best of several starts made from the channels (`best`), "
        "or at one random point, as in the paper (`random`).",
        needs=[_read_by("alternating")],
        released=lambda point: "random" if point["solver"] == "alternating" else "best",
        words={"best": "best start", "random": "random start"},
    )
    tolerance: float = setting(
        1e-3,
        "Tolerance",
        "",
        "`alternating` stops at this relative change of its objective.",
        needs=[_read_by("alternating")],
        gt=0,
        le=1,
    )
    max_rounds: int = setting(
        100,
        "Round limit",
        "",
        "`alternating` stops after this many rounds.",
        needs=[_read_by("alternating")],
        ge=1,
        le=100_000,
    )
    min_starts: int = setting(
        1,
        "Starts",
        "",
        "`joint` and `general` make at least this many starts, and more where they disagree.",
        needs=[_read_by("joint", "general")],
        ge=1,
        le=10_000,
    )
    powers: Literal["optimized", "equal"] = setting(
        "optimized",
        "Powers",
        "",
        "Whether `mrt`, `zf`, `rzf` and `bd` choose each beam's power for the objective, or give all beams the same.",
        needs=[
            Need(
                'solver = "mrt", "zf", "rzf" or "bd"',
                lambda point: point["solver"] in _LINEAR or ":" in point["solver"],
            )
        ],
        words={"optimized": "optimised powers", "equal": "equal powers"},
    )
    wmmse_tolerance: float = setting(
        1e-5,
        "WMMSE tolerance",
        "",
        "`wmmse` stops when a round raises the sum rate by less than this share.",
        needs=[_read_by("wmmse")],
        gt=0,
        le=1,
    )
    wmmse_max_rounds: int = setting(
        1000,
        "WMMSE round limit",
        "",
        "`wmmse` stops after this many rounds.",
        needs=[_read_by("wmmse")],
        ge=1,
        le=1_000_000,
    )
    sdr_tolerance: float = setting(
        1e-3,
        "SDR tolerance",
        "",
        "`sdr` stops when a round improves the objective by less than this share.",
        needs=[_read_by("sdr"), OPTIMIZED_PHASES],
        gt=0,
        le=1,
    )
    sdr_max_rounds: int = setting(
        30,
        "SDR round limit",
        "",
        "`sdr` stops after this many rounds.",
        needs=[_read_by("sdr"), OPTIMIZED_PHASES],
        ge=1,
        le=10_000,
    )
    sdr_samples: int = setting(
        200,
        "SDR samples",
        "",
        "How many sets of phases `sdr` draws from each relaxed solution.",
        needs=[_read_by("sdr"), OPTIMIZED_PHASES],
        ge=1,
        le=10_000,
    )

    @property
    def borrows_joint(self) -> bool:
        """Whether `joint` proposes the discrete phases. Under the random start it does, as in the first release."""
        return self.start == "random" and self.phase_bits > 0 and self.phases == "optimized"

    def ignores_amplitude(self, surface: SurfaceKind) -> bool:
        """Say whether the solver is shown an ideal surface in place of this one."""
        return not self.amplitude_aware and isinstance(surface, PassiveSurface) and not surface.is_ideal
