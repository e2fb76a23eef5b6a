"""report.html: one offline page from which a statistician can defend the number."""

from pipelines.report.page import render_report

__all__ = ["render_report"]
