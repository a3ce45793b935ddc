"""Summaries and tables as text, LaTeX, HTML and CSV."""

from mfmodel._report.numbers import format_number, format_numbers
from mfmodel._report.spreadsheet import frame_as_csv, write_csv
from mfmodel._report.summary import Summary

__all__ = ["Summary", "format_number", "format_numbers", "frame_as_csv", "write_csv"]
