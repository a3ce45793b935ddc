"""Variances of the estimates. Arrays in, arrays out."""
