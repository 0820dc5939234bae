"""Figures of a run, sized and styled for print."""
