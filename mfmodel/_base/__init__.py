"""What every panel model and its results share."""
