"""A frame as CSV or JSON text, at full precision."""

import json
import math
import re
from typing import Any

import polars as pl

_FORMULA_START = r"^([\s]*[=+\-@]|[\t\r])"


def csv_text(frame: pl.DataFrame, header: bool = True) -> str:
    """Lists are written as JSON. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    columns = [_as_cells(pl.nth(index), dtype).alias(str(index)) for index, dtype in enumerate(frame.dtypes)]
    names = pl.DataFrame([[re.sub(_FORMULA_START, r"'\1", name) for name in frame.columns]], orient="row")
    first_line = names.write_csv(include_header=False) if header else ""
    return first_line + frame.select(columns).write_csv(include_header=False)


def json_text(frame: pl.DataFrame) -> str:
    """JSON has no infinity, so a key's value of that kind is the text "inf" or "-inf"."""
    return json.dumps([{name: _finite(value) for name, value in row.items()} for row in frame.to_dicts()], indent=2)


def _finite(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_finite, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _as_cells(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.String:
        return column.str.replace(_FORMULA_START, "'${1}")
    if not dtype.is_nested():
        return column
    text = pl.struct(v=column).struct.json_encode().str.strip_prefix('{"v":').str.strip_suffix("}")
    return pl.when(column.is_not_null()).then(text)
