"""A user's own function as a task."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from irsexp_base.global_random import QuickSeeding
from irsexp_base.user_function import UserFunction, find_function, is_own_argument, signature_of
from irsexp_tasks.columns import OK, STATUS, Row
from irsexp_tasks.fingerprints import Code, own_trial_fingerprint
from irsexp_tasks.inputs import Inputs
from irsexp_tasks.point import Point
from irsexp_tasks.results import ResultReader
from irsexp_tasks.task import Task, TrialFunction
from irsexp_tasks.user_code.shipping import UserCodeError

ON_OFFER = ("rng", "seed", "trial", "scenario", "problem")
ESTIMATE = "estimate"  # on offer too, unless the function has its own meaning for the name
Makers = dict[str, Callable[[int], object]]  # each makes one argument from a trial's number
_WORD = 2**32


class OwnTask(Task):
    """A function that returns a dictionary of results. It gets the arguments that it names."""

    def functions(self, point: Point) -> dict[str, UserFunction]:
        return {"task": self.inputs.function(self.name, ON_OFFER, point.options, 0, [ESTIMATE])}

    def makers(self, point: Point, seed: int) -> Makers:
        return random_makers(seed)

    def trial_function(self, point: Point, seed: int) -> TrialFunction:
        function, makers = self.functions(point)["task"], self.makers(point, seed)
        wanted, taken = [(name, makers[name]) for name in function.extras], dict(function.options)
        reader = ResultReader(self.name, self.reserved_names)
        seeding = QuickSeeding(seed)

        def prepare(trial: int) -> Callable[[], object]:
            return partial(function.function, **{name: make(trial) for name, make in wanted}, **taken)

        def run(trial: int) -> Row:
            try:
                result = seeding.call(prepare, trial)
            except UserCodeError:  # the generator's, which has its place already
                raise
            except (Exception, SystemExit) as error:  # `running` would cost a tenth of a quick trial
                raise self.inputs.code.blame(error) from error
            return {STATUS.name: OK, **reader.read(result)}

        return run

    def code(self, point: Point) -> Code:
        return self.inputs.fingerprints(own_trial_fingerprint(), [], [self.name])


def arguments_of(name: str, inputs: Inputs, options: Collection[str] = ()) -> set[str]:
    """Return the names of a task's arguments, without an `estimate` that has a meaning of its own."""
    with inputs.code.running():
        found = signature_of(find_function(name))
    return set(found.parameters) - ({ESTIMATE} if is_own_argument(ESTIMATE, found, options) else set())


def random_makers(seed: int) -> Makers:
    return {"rng": lambda trial: trial_generator(seed, trial), "seed": lambda _: seed, "trial": lambda trial: trial}


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """The key has a fixed length and words of 32 bits, or different pairs of numbers could give one stream."""
    return np.random.default_rng(np.array([*divmod(seed, _WORD), *divmod(trial, _WORD)], np.uint32))
