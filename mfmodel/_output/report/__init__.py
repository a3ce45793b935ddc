"""Summaries and tables as text, LaTeX, HTML and CSV."""
