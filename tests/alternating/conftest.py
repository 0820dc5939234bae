import pytest

from irs_core import Scenario, draw_problem


@pytest.fixture
def paper_problem():
    """A draw of the `paper` preset that is feasible under both protocols."""
    return draw_problem(Scenario(), seed=5, trial=0)
