"""Trials or the summary as a CSV or MATLAB file."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from irsexp.analysis.formats import csv_text
from irsexp.analysis.matlab import write_matlab
from irsexp.analysis.output import replacing
from irsexp.errors import InputError
from irsexp.store.reading import StoredRun

_ROWS_AT_ONCE = 100_000


def export(
    run: StoredRun,
    path: Path,
    file_format: str,
    summary: pl.DataFrame | None = None,
    columns: Sequence[str] = (),
    struct: str | None = None,
) -> None:
    """Write the `summary`, or else the trials in grid and trial order. No `columns` means all."""
    if summary is not None:
        chunks: Iterable[pl.DataFrame] = [summary[_chosen(columns, summary.columns)]]
    else:
        chunks = _ordered(run, _chosen(columns, run.manifest.row_schema.names))
    with replacing(path) as file:
        if file_format == "mat":
            write_matlab(file, pl.concat(chunks), struct)
        else:
            for index, chunk in enumerate(chunks):
                file.write(csv_text(chunk, header=index == 0).encode())


def _chosen(wanted: Sequence[str], available: Sequence[str]) -> list[str]:
    if unknown := [name for name in wanted if name not in available]:
        raise InputError(f"--columns: there is no {unknown[0]!r}. Choose from {', '.join(available)}.")
    return list(dict.fromkeys(wanted or available))


def _ordered(run: StoredRun, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sort a window of points and trials at a time, so that a large run never has to fit in memory."""
    trial_count = max(run.extents().values(), default=1)
    points_at_once = max(_ROWS_AT_ONCE // trial_count, 1)
    for start in range(0, len(run.points), points_at_once):
        point_ids = [point.point_id for point in run.points[start : start + points_at_once]]
        for first in range(0, trial_count, _ROWS_AT_ONCE):
            rows = run.scan_window(point_ids, range(first, first + _ROWS_AT_ONCE))
            in_order = rows.sort(pl.col("point_id").cast(pl.Enum(point_ids), strict=False), "trial")
            yield in_order.select(columns).collect(engine="streaming")
