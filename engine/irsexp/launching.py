"""`irsexp.launch`, which does from Python what the command `irsexp launch` does."""

import os
from collections.abc import Mapping

from irsexp.errors import InputError
from irsexp.grid import Grid, GridSource, load_grid
from irsexp.run import Run, load
from irsexp.running.launch import launched, run_folder
from irsexp.running.options import Options, Shard
from irsexp.slurm.joining import finish_earlier
from irsexp.slurm.submitting import ArrayRequest, submit


def launch(
    grid: GridSource | Grid,
    out: str | os.PathLike[str] | None = None,
    *,
    trials: int | None = None,
    workers: int | None = None,
    serial: bool = False,
    address: str | None = None,
    tracking_uri: str | None = None,
    overrides: Mapping[str, object] | None = None,
    shard: str | None = None,
    retry: bool = False,
    allow_changes: bool = False,
    rerun: bool = False,
    backend: str | None = None,
    slurm: int | None = None,
    sbatch: str | None = None,
) -> Run:
    """Run the trials of a grid that the folder `out` still lacks, and return the run.

    `grid` is a file, a bundled grid's name, or a dictionary of the same form as a file, in which a function may stand
    for its name. The other arguments are the options of `irsexp launch`; `overrides` is
    its `--set`, as in `{"solver": "joint"}`. Bad input raises `InputError`, and a run that cannot go on `RunError`.
    An exception in a trial is not raised here. It becomes an `error` row, and a point with many of them stops with a
    warning. With `slurm`, it returns as soon as the jobs are submitted, and the run fills while they work.
    """
    share = None if shard is None else Shard.parse(shard)
    options = Options(
        workers, serial, address, share, retry=retry, allow_changes=allow_changes, rerun=rerun, backend=backend
    )
    changed = {**(overrides or {}), **({} if trials is None else {"trials": trials})}
    if not isinstance(grid, Grid):
        grid = load_grid(grid, changed)
    elif changed:
        raise InputError("a loaded grid takes no trials or overrides. Give them to load_grid.")
    folder = run_folder(grid, out, share)
    if slurm is not None or sbatch:
        submit(grid, folder, ArrayRequest.parse(slurm, [sbatch or ""], options), changed, tracking_uri)
        return load(folder)
    finish_earlier(folder)
    with launched(grid, out, options, changed, tracking_uri) as run:
        return Run(run.folder, run.manifest)
