"""The global generators of NumPy and of Python's `random`, which a user's code may draw from in place of `rng`.

Before each call of that code they get a state that follows from the seed and the trial. So its draws are distinct,
paired and replayable, whatever its module has seeded at import.
"""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from enum import IntEnum
from typing import TypeVar

import numpy as np

_QUICK_S = 1e-3  # beside a longer call, seeding costs nothing
Result = TypeVar("Result")


class Caller(IntEnum):
    """Each has a stream of its own. Stored results depend on these numbers: add to them, never change them."""

    IMPORT = 0
    TASK = 1
    GENERATOR = 2
    SOLVER = 3
    METRICS = 4


def seed_globals(caller: Caller, seed: int = 0, trial: int = 0) -> None:
    np.random.seed([caller, *divmod(seed, 2**32), *divmod(trial, 2**32)])  # noqa: NPY002
    random.seed(f"{caller:d} {seed} {trial}")


@contextmanager
def globals_kept() -> Iterator[None]:
    """Give both generators their state back after the block."""
    of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)


class QuickSeeding:
    """Calls a task as if the global generators were seeded each time, though that takes as long as a quick trial.

    While the task is quick and leaves them alone, they are not seeded. Twins of the two then draw in step with them,
    once after each call. A call that has put them out of step is made again, seeded like all that follow.
    """

    def __init__(self, seed: int) -> None:
        self._seed, self._is_first = seed, True
        self._twins: tuple[Callable[[], float], Callable[[], float]] | None = None

    def call(self, prepare: Callable[[int], Callable[[], Result]], trial: int) -> Result:
        """`prepare` makes a trial's arguments, and returns the call."""
        if self._twins:
            try:
                result = prepare(trial)()
            except (Exception, SystemExit):
                if self._in_step():
                    raise
            except BaseException:  # its time is up
                self._twins = None
                raise
            else:
                if self._in_step():
                    return result
        function = prepare(trial)
        seed_globals(Caller.TASK, self._seed, trial)
        if not self._is_first:
            return function()
        self._is_first, twins, start = False, _twins(), time.perf_counter()
        result = function()
        if time.perf_counter() - start < _QUICK_S:
            self._twins = twins
            self._in_step()
        return result

    def _in_step(self) -> bool:
        twins = self._twins
        if twins and twins[0]() == np.random.random() and twins[1]() == random.random():  # noqa: NPY002
            return True
        self._twins = None
        return False


def _twins() -> tuple[Callable[[], float], Callable[[], float]]:
    of_numpy, of_python = copy(np.random.get_bit_generator()), random.Random(0)  # type: ignore[attr-defined]
    of_python.setstate(random.getstate())
    return np.random.RandomState(of_numpy).random_sample, of_python.random
