"""Modal factor analysis of large panels."""
