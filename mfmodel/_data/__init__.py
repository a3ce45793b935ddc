"""Files, formulas and frames to a checked problem with labels."""
