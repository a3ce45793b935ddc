"""The effect of a treatment on the treated."""
