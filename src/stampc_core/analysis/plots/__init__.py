"""Figures of one run, or of several side by side. Importing this imports Matplotlib."""

from stampc_core.analysis.plots.figures import charts, overview
from stampc_core.analysis.plots.layout import Chart, render

__all__ = ["Chart", "charts", "overview", "render"]
