"""The clock by which a solver's own time is measured."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from irsexp_base.trial import shared_work

_left_out_s = 0.0


def processor_seconds() -> float:
    """Return the processor time of this process so far, with that of the programs which it has run to their end."""
    others = os.times()
    return time.process_time() + others.children_user + others.children_system - _left_out_s


@contextmanager
def clock_stopped() -> Iterator[None]:
    """Leave out work that is done once for many trials, such as compiling. It would all count in the first one."""
    global _left_out_s
    start_s = processor_seconds()
    try:
        with shared_work():
            yield
    finally:
        _left_out_s += processor_seconds() - start_s
