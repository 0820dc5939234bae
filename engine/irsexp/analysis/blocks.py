"""Reading a few columns of a run in blocks of trials, in trial order.

A block's trial numbers are fixed. So a sum does not depend on how the rows lie in the files or on the other points,
and memory does not grow with the run.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from irsexp.store.reading import StoredRun

TRIALS_A_BLOCK = 2**16
_ROWS_AT_ONCE = 2**19

Block = dict[str, NDArray[Any]]  # `trial` and the columns asked for, of one point; a null is NaN


def blocks_of(run: StoredRun, point_ids: Sequence[str], columns: Mapping[str, pl.Expr]) -> Iterator[tuple[str, Block]]:
    extents = run.extents()
    for indices, trials in windows([extents.get(point_id, 0) for point_id in point_ids]):
        yield from read_window(run, [point_ids[index] for index in indices], trials, columns).items()


def windows(extents: Sequence[int]) -> Iterator[tuple[list[int], range]]:
    """Yield the indices of as many points as can be read at once, with the trial numbers of one block."""
    for first in range(0, max(extents, default=0), TRIALS_A_BLOCK):
        trials, indices, rows = range(first, first + TRIALS_A_BLOCK), list[int](), 0
        for index, extent in enumerate(extents):
            if extent > first:
                if rows >= _ROWS_AT_ONCE:
                    yield indices, trials
                    indices, rows = [], 0
                indices.append(index)
                rows += min(extent - first, TRIALS_A_BLOCK)
        yield indices, trials


def read_window(
    run: StoredRun, point_ids: Sequence[str], trials: range, columns: Mapping[str, pl.Expr]
) -> dict[str, Block]:
    point_ids = list(dict.fromkeys(point_ids))
    position = pl.col("point_id").cast(pl.Enum(point_ids), strict=False).to_physical()
    rows = run.scan_window(point_ids, trials).select("trial", position, **columns).collect(engine="streaming")
    rows = rows.sort("point_id", "trial")
    arrays = {name: rows[name].to_numpy() for name in ("trial", *columns)}
    edges = np.searchsorted(rows["point_id"].to_numpy(), np.arange(len(point_ids) + 1)).tolist()
    return {
        point_id: {name: array[start:stop] for name, array in arrays.items()}
        for point_id, start, stop in zip(point_ids, edges[:-1], edges[1:], strict=True)
    }
