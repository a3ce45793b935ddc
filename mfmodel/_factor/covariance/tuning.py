"""The constants of the factor models' variances, each with its reason."""

# The factor models' variances
GREATEST_ALLOWANCE, GREATEST_ADJUSTMENT = 3.0, 2.0  # beyond these, first-order corrections fail
MEASURED_LAGS = 4  # a year of quarters
LINK_THRESHOLD = 2.5  # a pair's t statistic; it is low, since chance links cancel in the sum
LINK_RAMP = 1.0  # the width over which a link grows to its full weight, so that nothing jumps
LINK_ROUNDS = 6  # each restores about four fifths of what is still missing
LEAST_FREE_SHARE = 0.25  # so that the bootstrap at most doubles the residuals
