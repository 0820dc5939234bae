"""Keeps every test, and every process that a test starts, on this machine and on one thread."""

import os
import signal

# Set before any test module imports Ray, MLflow or NumPy, which read them once.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    MPLBACKEND="Agg",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    MKL_NUM_THREADS="1",
    NUMBA_NUM_THREADS="1",
    POLARS_MAX_THREADS="1",
)
# A developer's own cluster or tracking server must never receive a test's work.
for name in ("RAY_ADDRESS", "MLFLOW_TRACKING_URI", "IRSEXP_TRACKING_URI"):
    os.environ.pop(name, None)
for name in [name for name in os.environ if name.startswith("SLURM_")]:  # the tests may run inside a job
    del os.environ[name]
# A background job or nohup ignores these. Child processes would inherit that, but they do not inherit a handler.
for number in (getattr(signal, name) for name in ("SIGINT", "SIGHUP") if hasattr(signal, name)):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)
