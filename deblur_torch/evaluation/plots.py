"""A released module name. The code is where the imports lead."""

from .report.plots import cumulative_plot, sweep_plot, swept_numbers, to_svg

__all__ = ["cumulative_plot", "sweep_plot", "swept_numbers", "to_svg"]
