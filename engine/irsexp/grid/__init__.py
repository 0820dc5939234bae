"""Grid files: from the text that a person typed to the points of a study, or to a list of what is wrong with it."""

from irsexp.grid.loading import GridSource, load_grid
from irsexp.grid.model import Grid, Precision
from irsexp.grid.overrides import parse_overrides
from irsexp.grid.toml_text import bundled_names

__all__ = ["Grid", "GridSource", "Precision", "bundled_names", "load_grid", "parse_overrides"]
