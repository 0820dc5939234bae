"""A user's own function as a task."""

from collections.abc import Collection
from dataclasses import dataclass
from inspect import signature
from typing import Self

import numpy as np

from irs_core.channels.scenario import Scenario
from irsexp_base.user_function import UserFunction, find_function
from irsexp_tasks.attachments import Attachments
from irsexp_tasks.columns import OK, OUTCOME, STATUS, Row
from irsexp_tasks.fingerprints import CHANNELS, MODEL, OWN_TRIAL, Code
from irsexp_tasks.irs.limits import excess_size
from irsexp_tasks.point import Point
from irsexp_tasks.results import ResultReader
from irsexp_tasks.task import Task, TrialFunction

RADIO_ARGUMENTS = ("scenario", "problem")
ON_OFFER = ("rng", "seed", "trial", *RADIO_ARGUMENTS)
_WORD = 2**32


@dataclass(frozen=True, eq=False)
class OwnTask(Task):
    radio_arguments: tuple[str, ...]  # a function that names none of them has no `[scenario]`

    @classmethod
    def load(cls, name: str, attachments: Attachments) -> Self:
        with attachments.code.running():
            radio = tuple(each for each in signature(find_function(name)).parameters if each in RADIO_ARGUMENTS)
        return cls(name, {"scenario": Scenario} if radio else {}, OUTCOME, attachments, radio)

    def functions(self, point: Point) -> dict[str, UserFunction]:
        with self.attachments.code.running():
            function = UserFunction.load(self.name, ON_OFFER, point.options, leading=0)
        return {"task": function} | self.attachments.functions(point.options)

    def trial_function(self, point: Point, seed: int) -> TrialFunction:
        function, options = self.functions(point)["task"], point.options
        scenario = self.settings("scenario", point.parameters) if self.tables else None
        makers = {
            "rng": lambda trial: trial_generator(seed, trial),
            "seed": lambda trial: seed,
            "trial": lambda trial: trial,
            "scenario": lambda trial: scenario,
            "problem": lambda trial: self.attachments.draw(scenario, seed, trial, options).problem,  # type: ignore[arg-type]
        }
        wanted, taken = [(name, makers[name]) for name in function.extras], dict(function.options)
        reader = ResultReader(self.name, self.reserved_names)

        def run(trial: int) -> Row:
            arguments = {name: make(trial) for name, make in wanted}  # type: ignore[no-untyped-call]
            try:
                result = function.function(**arguments, **taken)
            except (Exception, SystemExit) as error:  # `running` would cost a tenth of a quick trial
                raise self.attachments.code.blame(error) from error
            return {STATUS.name: OK, **reader.read(result)}

        return run

    def code(self, point: Point) -> Code:
        return self.attachments.fingerprints([OWN_TRIAL, *([MODEL, CHANNELS] if self.tables else [])], [], [self.name])

    def refusal(self, point: Point) -> str | None:
        return excess_size(self.settings("scenario", point.parameters)) if self.tables else None

    def unmet_needs(self, name: str, point: Point, given: Collection[str]) -> list[str]:
        if "scenario" in self.radio_arguments:  # the function may read any key
            return []
        if name == "csi_error":
            return ["a solver, since a task's `problem` holds the true channels"]
        try:
            return super().unmet_needs(name, point, given)
        except KeyError:  # the need is of a solver's key, and the function is its own solver
            return []


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """The key has a fixed length and words of 32 bits, or different pairs of numbers could give one stream."""
    return np.random.default_rng(np.array([*divmod(seed, _WORD), *divmod(trial, _WORD)], np.uint32))
