"""The modal factor model, its count and its results."""
