"""The model classes, which wire panels, estimators and results together."""
