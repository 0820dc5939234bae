"""A worker's limit of one thread, in a process that was not started with it."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec

from threadpoolctl import threadpool_limits

from irsexp_tasks.user_code.sources import imported_libraries
from irsexp_tasks.worker.batch import Job
from irsexp_tasks.worker.environment import ONE_THREAD

_NUMBA = "NUMBA_NUM_THREADS"  # Numba raises if this changes while it is loaded


@contextmanager
def one_thread(job: Job) -> Iterator[None]:
    """Warm the job up, and run the block with one thread in each library, and in each program that it starts."""
    before = {name: os.environ.get(name) for name in ONE_THREAD if name != _NUMBA}
    with ExitStack() as stack:
        stack.callback(_set_environment, before)
        _set_environment({name: ONE_THREAD[name] for name in before})
        job.warm_up()
        if sources := job.task.inputs.code.sources:  # irsexp's own code starts no threads
            for name in ("numba", "torch"):
                if name in sys.modules or (name in imported_libraries(sources) and find_spec(name)):
                    _limit(name, stack.callback)
        with threadpool_limits(1):  # after the imports, since it limits only the libraries already loaded
            yield


def _limit(name: str, afterwards: Callable[..., object]) -> None:
    library = import_module(name)
    if name != "numba" or library.config.NUMBA_NUM_THREADS > 1:
        afterwards(library.set_num_threads, library.get_num_threads())
        library.set_num_threads(1)


def _set_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
