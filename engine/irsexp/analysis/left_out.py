"""What to say of values that have no place in a mean."""

import polars as pl

from irsexp.analysis.quantity import LEFT_OUT, Quantity
from irsexp.notes import counted
from irsexp.text import printable

_LEFT_OUT_WORDS = {"nan": "NaN", "infinite": "infinite", "missing": "missing"}


def left_out_warnings(summary: pl.DataFrame, quantity: Quantity) -> list[str]:
    counts = {_LEFT_OUT_WORDS[name]: int(summary[name].sum()) for name in LEFT_OUT}
    if not any(counts.values()):
        return []
    points = len(summary.filter(pl.col("counted") < pl.col("solved")))
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return [
        f"Values of {printable(quantity.metric.name)} that are left out at {counted(points, 'point')}: {kinds}. "
        "The statistics use only the other trials."
    ]


def left_out_pair_warnings(comparison: pl.DataFrame, quantity: Quantity) -> list[str]:
    if not (count := int((comparison["both_solved"] - comparison["counted"]).sum())):
        return []
    name = printable(quantity.metric.name)
    pairs = counted(count, "pair")
    return [f"Not counted: {pairs} of trials in which {name} is NaN, infinite or missing at the point or its baseline."]
