"""Plotly figures and HTML pages."""

from reports.writing import figures, write_report

__all__ = ["figures", "write_report"]
