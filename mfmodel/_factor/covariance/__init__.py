"""The variances of a factor model's estimates. Arrays in, arrays out."""
