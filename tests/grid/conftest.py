import pytest

from irsexp.errors import InputError
from irsexp.grid import load_grid


@pytest.fixture
def load(tmp_path):
    """Load a grid from its text or bytes."""

    def load_content(content, **overrides):
        path = tmp_path / "grid.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_grid(path, overrides)

    return load_content


@pytest.fixture
def refusals(load, tmp_path):
    """Return the problems of a grid that must be refused, each without the file's folder."""

    def problems_of(content, **overrides):
        with pytest.raises(InputError) as caught:
            load(content, **overrides)
        assert all(problem.startswith(str(tmp_path / "grid.toml")) for problem in caught.value.problems)
        return [problem[len(str(tmp_path)) + 1 :] for problem in caught.value.problems]

    return problems_of
