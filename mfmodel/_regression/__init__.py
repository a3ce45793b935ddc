"""The panel regression with interactive effects."""
