"""The promises of docs/results.md."""

from pathlib import Path

from irsexp.store.manifest import Manifest
from irsexp_tasks.columns import IDENTITY_COLUMNS, RESULT_COLUMNS

PAGE = Path(__file__).parents[2] / "docs" / "results.md"


def test_the_page_describes_every_column_and_manifest_key():
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    for name, column in (IDENTITY_COLUMNS | RESULT_COLUMNS).items():
        assert any(line.startswith(f"| `{name}` |") and column.description in line for line in lines), name
    for key in Manifest.model_fields:
        assert any(f"`{key}`" in line.split(" | ")[0] for line in lines), key
