"""The manual's examples run: share 1 of 3."""

import pytest

from support.pages import check_examples, name_of, share_of_examples


@pytest.mark.parametrize("page", share_of_examples(1), ids=name_of)
def test_examples_run(page, tmp_path):
    check_examples(page, tmp_path)
