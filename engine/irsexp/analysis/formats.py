"""A frame as CSV or JSON text, at full precision."""

import json

import polars as pl
import polars.selectors as cs

_FORMULA_START = r"^([\s]*[=+\-@]|[\t\r])"


def csv_text(frame: pl.DataFrame, header: bool = True) -> str:
    """Lists are written as JSON. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    defused = frame.with_columns(cs.string().str.replace(_FORMULA_START, "'${1}"))
    lists = [name for name, dtype in frame.schema.items() if dtype.is_nested()]
    return defused.with_columns(map(_as_json, lists)).write_csv(include_header=header)


def json_text(frame: pl.DataFrame) -> str:
    return json.dumps(frame.to_dicts(), indent=2)


def _as_json(name: str) -> pl.Expr:
    text = pl.struct(v=name).struct.json_encode().str.strip_prefix('{"v":').str.strip_suffix("}")
    return pl.when(pl.col(name).is_not_null()).then(text).alias(name)
