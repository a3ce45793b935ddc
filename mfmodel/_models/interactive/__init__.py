"""Panel regression with interactive effects."""
