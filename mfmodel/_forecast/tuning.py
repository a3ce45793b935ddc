"""The constants of the forecasting regression, each with its reason."""

RIDGE_ROWS = 30.0  # as if so many further periods showed no effect of the factors
