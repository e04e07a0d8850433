"""From finished runs to results.csv, report.html and the printed table."""

from .writing import sweep_plots, write_report

__all__ = ["sweep_plots", "write_report"]
