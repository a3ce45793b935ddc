"""Estimators. They take and return arrays, and know nothing of labels."""
