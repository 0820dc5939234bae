"""The object that lives in each Ray worker."""

import os
import pickle
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from irsexp_tasks.worker.batch import Batch, Job, run_batch, serialized
from irsexp_tasks.worker.environment import ONE_THREAD, share_the_gpu, unblock_stop_signals

PickledJob = tuple[bytes, list[NDArray[np.uint8]]]


def pickled(job: Job) -> PickledJob:
    """Keep large arrays apart, so that Ray gives a node's workers one shared copy of them."""
    buffers: list[pickle.PickleBuffer] = []
    content = pickle.dumps(job, protocol=5, buffer_callback=buffers.append)
    return content, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]


class Worker:
    def __init__(self, pickled_job: PickledJob, environment: Mapping[str, str]) -> None:
        unblock_stop_signals()
        os.environ.update({**environment, **ONE_THREAD})
        share_the_gpu()
        self._job: Job = pickle.loads(pickled_job[0], buffers=pickled_job[1])
        self._job.warm_up()
        pa.array([])  # the first array imports pandas, where that is installed
        threadpool_limits(1)

    def run(self, batch: Batch) -> bytes:
        return serialized(run_batch(self._job, batch))
