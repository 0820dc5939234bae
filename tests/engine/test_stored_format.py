"""The promises of docs/results.md."""

from pathlib import Path

import pytest

import irsexp
from irsexp.store.manifest import Manifest
from irsexp_tasks.columns import IDENTITY_COLUMNS, RESULT_COLUMNS
from support.cli import irsexp as cli

PAGE = Path(__file__).parents[2] / "docs" / "results.md"
FIRST_RELEASE_RUN = Path(__file__).parent / "format-1"  # written by irsexp 0.1.0; never write it again


def test_the_page_describes_every_column_and_manifest_key():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    for name, column in (IDENTITY_COLUMNS | RESULT_COLUMNS).items():
        assert any(line.startswith(f"| `{name}` |") and column.description in line for line in lines), name
    for key in Manifest.model_fields:
        assert any(f"`{key}`" in line.split(" | ")[0] for line in lines), key


def test_a_run_of_the_first_release_opens_whole_and_is_summarised():
    run = irsexp.load(FIRST_RELEASE_RUN)
    assert (run.name, run.seed, run.swept) == ("format-1", 1, ("preset", "protocol"))
    assert run.trials()["trial_id"].to_list() == [point.trial_id(trial) for point in run.points for trial in range(4)]
    summary = run.summary()
    assert summary["solved"].to_list() == [3, 3, 0, 0]
    assert summary["mean_bps_hz"].to_list()[:2] == pytest.approx([21.25784611024034, 21.12064286977946], rel=1e-12)
    assert "finished, 16 of 16 trials" in cli("status", FIRST_RELEASE_RUN).stdout
