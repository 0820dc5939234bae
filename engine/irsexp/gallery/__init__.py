"""Bundled grids that repeat known results, and the comparison of a run with those results."""
