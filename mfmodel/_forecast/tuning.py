"""The constants of the forecasting regression, each with its reason."""

# The robust regression shrinks the factors' coefficients as if this many further periods had shown
# no effect of the factors.
RIDGE_ROWS = 30.0
