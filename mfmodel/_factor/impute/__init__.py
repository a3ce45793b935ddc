"""Missing values, filled from the factors and from the errors of the cells around them."""
