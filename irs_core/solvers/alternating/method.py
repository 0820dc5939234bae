"""The alternating solver's own keys."""

from typing import Literal

from irs_core.solvers.method import Method
from irsexp_base.settings import setting


class AlternatingMethod(Method):
    start: Literal["best", "random"] = setting(
        "best",
        "Start",
        "",
        "Where `alternating` begins: at the best of several starts made from the channels (`best`), "
        "or at one random point, as in the paper (`random`).",
        released=lambda point: "random" if point["solver"] == "alternating" else "best",
        words={"best": "best start", "random": "random start"},
    )
    tolerance: float = setting(
        1e-3, "Tolerance", "", "`alternating` stops at this relative change of its objective.", gt=0, le=1
    )
    max_rounds: int = setting(100, "Round limit", "", "`alternating` stops after this many rounds.", ge=1, le=100_000)

    @property
    def borrows_joint(self) -> bool:
        """Whether `joint` proposes the discrete phases. Under the random start it does, as in the first release."""
        return self.start == "random" and self.phase_bits > 0 and self.phases == "optimized"
