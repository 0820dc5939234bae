"""The settings of a run, as the table that a paper prints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from irsexp.analysis.keys import axis_label, value_name
from irsexp.store.reading import StoredRun
from irsexp.text import Table
from irsexp_tasks.columns import Key

_MOST_LISTED = 6


def settings_frame(run: StoredRun, values: Mapping[str, Sequence[Any]]) -> pl.DataFrame:
    """Return a row for each of these keys, and for the trials and the seed."""
    rows = [(name, axis_label(run.keys[name]), _values_text(run.keys[name], each)) for name, each in values.items()]
    counts = run.scan().group_by("point_id").len().collect(engine="streaming")["len"].sort().to_list() or [0]
    trials = " to ".join(dict.fromkeys(f"{count:,}" for count in (counts[0], counts[-1])))
    rows += [("trials", "Trials at each point", trials), ("seed", "Seed", str(run.seed))]
    return pl.DataFrame(rows, ["key", "setting", "value"], orient="row")


def settings_table(run: StoredRun, frame: pl.DataFrame) -> Table:
    return Table(f"Settings of {run.name}", ["setting", "value"], frame.select("setting", "value").rows(), 2)


def _values_text(key: Key, values: Sequence[Any]) -> str:
    """List the values. A long row of equal steps is shortened to its start and its end."""
    names = [
        np.format_float_scientific(each, trim="-") if _is_large(each) else value_name(key, each) for each in values
    ]
    if key.is_numeric and len(values) > _MOST_LISTED and np.allclose(np.diff(values), values[1] - values[0], atol=0):
        names = [*names[:2], "...", names[-1]]
    return ("; " if any("," in name for name in names) else ", ").join(names)


def _is_large(value: object) -> bool:
    return isinstance(value, float) and abs(value) >= 1e5
