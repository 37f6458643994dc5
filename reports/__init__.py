"""Plotly figures and HTML pages."""

from reports.writing import figures, show, write_report

__all__ = ["figures", "show", "write_report"]
