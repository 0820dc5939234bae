"""The object that lives in each Ray worker."""

import os
import pickle
from collections.abc import Mapping

from threadpoolctl import threadpool_limits

from irsexp_tasks.batch import Batch, Job, run_batch
from irsexp_tasks.fingerprints import worker_code
from irsexp_tasks.signal_shelter import leave_shelter

# A sum split among threads depends on their number, and the cores are taken by other workers anyway.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "RAYON_NUM")
}


class Worker:
    def prepare(self, pickled_job: bytes, environment: Mapping[str, str]) -> dict[str, str]:
        """Load the job and its solvers, and return the fingerprints of the code that was loaded."""
        leave_shelter()
        os.environ.update({**environment, **ONE_THREAD})
        self._job: Job = pickle.loads(pickled_job)
        self._job.warm_up()
        threadpool_limits(1)
        return worker_code(self._job.solvers)

    def ping(self) -> None:
        """Show that the worker is alive."""

    def run(self, batch: Batch) -> bytes:
        """Return the rows as an Arrow IPC message, which has no schema in it and so costs little."""
        message: bytes = run_batch(self._job, batch).serialize().to_pybytes()
        return message
