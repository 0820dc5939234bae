"""The baselines' own keys."""

from irs_core.solvers.method import OPTIMIZED_PHASES, Method
from irsexp_base.settings import setting


class WmmseMethod(Method):
    wmmse_tolerance: float = setting(
        1e-5,
        "WMMSE tolerance",
        "",
        "`wmmse` stops when a round raises the sum rate by less than this share.",
        gt=0,
        le=1,
    )
    wmmse_max_rounds: int = setting(
        1000, "WMMSE round limit", "", "`wmmse` stops after this many rounds.", ge=1, le=1_000_000
    )


class SdrMethod(Method):
    sdr_tolerance: float = setting(
        1e-3,
        "SDR tolerance",
        "",
        "`sdr` stops when a round improves the objective by less than this share.",
        needs=[OPTIMIZED_PHASES],
        gt=0,
        le=1,
    )
    sdr_max_rounds: int = setting(
        30, "SDR round limit", "", "`sdr` stops after this many rounds.", needs=[OPTIMIZED_PHASES], ge=1, le=10_000
    )
    sdr_samples: int = setting(
        200,
        "SDR samples",
        "",
        "How many sets of phases `sdr` draws from each relaxed solution.",
        needs=[OPTIMIZED_PHASES],
        ge=1,
        le=10_000,
    )
