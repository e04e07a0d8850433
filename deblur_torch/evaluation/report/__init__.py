"""From finished runs to tables in CSV and LaTeX, report.html and the printed tables."""

from .writing import sweep_plots, write_report

__all__ = ["sweep_plots", "write_report"]
