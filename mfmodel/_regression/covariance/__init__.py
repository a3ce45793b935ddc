"""The variances of slopes that all units share. Arrays in, arrays out."""
