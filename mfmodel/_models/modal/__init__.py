"""The modal factor model and its results."""
