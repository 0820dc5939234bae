"""What a grid brings from outside itself: channels from files or a generator, and users' solvers."""

from dataclasses import dataclass

from irs_core.channels import Draw, draw_channels
from irs_core.scenario import Scenario
from irs_core.solving import Solver, find_solver
from irs_core.streams import Streams


@dataclass(frozen=True)
class Attachments:
    """Picklable and self-contained, so that it reaches each worker once and needs no shared disk."""

    def draw(self, scenario: Scenario, seed: int, trial: int) -> Draw:
        return draw_channels(scenario, Streams(seed, trial))

    def solver(self, name: str) -> Solver:
        return find_solver(name)
