"""Trials or the summary as a CSV or MATLAB file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.io import savemat

from irsexp.analysis.formats import csv_text
from irsexp.analysis.output import replacing
from irsexp.analysis.summary import summarize
from irsexp.errors import InputError
from irsexp.notes import note
from irsexp_tasks.point import Point

if TYPE_CHECKING:
    from irsexp.store.reading import StoredRun

_ROWS_AT_ONCE = 50_000
_SLOW_TEXT_CELLS = 500_000
_MAT_VARIABLE_BYTES = 2**31 - 1024


def export(run: StoredRun, path: Path, file_format: str, of_summary: bool = False, columns: Sequence[str] = ()) -> None:
    """Write the trials in grid and trial order, or the summary. No `columns` means all."""
    if of_summary:
        summary = summarize(run)
        chunks: Iterable[pl.DataFrame] = [summary.select(_chosen(columns, summary.columns))]
    else:
        trials = run.scan()
        chunks = _ordered(trials, run.points, _chosen(columns, trials.collect_schema().names()))
    with replacing(path) as file:
        if file_format == "mat":
            _write_matlab(file, pl.concat(chunks))
        else:
            for index, chunk in enumerate(chunks):
                file.write(csv_text(chunk, header=index == 0).encode())


def _chosen(wanted: Sequence[str], available: Sequence[str]) -> list[str]:
    if unknown := [name for name in wanted if name not in available]:
        raise InputError(f"--columns: there is no {unknown[0]!r}. Choose from {', '.join(available)}.")
    return list(dict.fromkeys(wanted or available))


def _ordered(trials: pl.LazyFrame, points: Sequence[Point], columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Sort a window of points and trials at a time, so that a large run never has to fit in memory."""
    trial_count = (trials.select(pl.col("trial").max()).collect(engine="streaming").item() or 0) + 1
    points_at_once = max(_ROWS_AT_ONCE // trial_count, 1)
    for start in range(0, len(points), points_at_once):
        point_ids = [point.point_id for point in points[start : start + points_at_once]]
        for first in range(0, trial_count, _ROWS_AT_ONCE):
            window = pl.col("point_id").is_in(point_ids) & pl.col("trial").is_between(first, first + _ROWS_AT_ONCE - 1)
            rows = trials.filter(window).sort(pl.col("point_id").cast(pl.Enum(point_ids)), "trial")
            yield rows.select(columns).collect(engine="streaming")


def _write_matlab(file: BinaryIO, frame: pl.DataFrame) -> None:
    if len(frame) * frame.dtypes.count(pl.String()) > _SLOW_TEXT_CELLS:
        note("This much text takes MATLAB's format a while to write. Choosing --columns would be quicker.")
    savemat(file, {column.name: _matlab_array(column) for column in frame}, do_compression=True)


def _matlab_array(column: pl.Series) -> NDArray[Any]:
    """One row a row: text as cells, lists padded with NaN, and numbers as doubles, with NaN for null."""
    if column.dtype == pl.String:
        return np.array(column.fill_null("").to_list(), dtype=object)[:, None]
    if column.name == "seed":  # too long for a double
        return column.to_numpy()[:, None]
    if not isinstance(column.dtype, pl.List):
        return column.cast(pl.Float64).to_numpy()[:, None]
    if isinstance(column.dtype.inner, pl.List):
        column = column.list.eval(pl.element().explode())
    lengths = column.list.len().fill_null(0).to_numpy()
    width = int(lengths.max(initial=0))
    if len(column) * width * 8 > _MAT_VARIABLE_BYTES:
        raise InputError(f"{column.name} is over the 2 GB that a .mat variable holds. Leave it out with --columns.")
    matrix = np.full((len(column), width), np.nan)
    matrix[np.arange(width) < lengths[:, None]] = column.filter(lengths > 0).explode().to_numpy()
    return matrix
