"""The worked examples for contributors apply to a copy of the source, and do what the page says."""

import os
import shutil

import polars as pl
import pytest

from support.pages import CONTRIBUTING, check_examples
from support.sources import PACKAGES, ROOT


def test_a_solver_and_a_metric_can_be_added(tmp_path):
    for source in (*PACKAGES, ROOT / "experiments"):
        shutil.copytree(source, tmp_path / source.relative_to(ROOT))
    places = [tmp_path / package.parent.relative_to(ROOT) for package in PACKAGES]
    check_examples(CONTRIBUTING, tmp_path, PYTHONPATH=os.pathsep.join(map(str, places)))

    rows = pl.read_parquet(tmp_path / "runs/*/trials/*.parquet")
    assert set(rows["solver"]) == {"loaded"} and set(rows["loading"]) == {0.5, 2}
    for rates, fairness in rows.select("info_rates_bps_hz", "fairness").iter_rows():
        assert fairness == pytest.approx(sum(rates) ** 2 / (len(rates) * sum(rate**2 for rate in rates)))
