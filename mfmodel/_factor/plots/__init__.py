"""The figures of a factor model's results."""
