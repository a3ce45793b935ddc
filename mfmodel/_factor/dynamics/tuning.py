"""The constants of the factors' dynamics and the nowcasts, each with its reason."""

# Forecasts, dynamics and nowcasts
MOST_VAR_LAGS, ROWS_PER_COEFFICIENT = 6, 4  # for the automatic order; more would fit noise
GREATEST_VAR_ROOT = 0.99  # the filter starts from a stationary distribution
MATCHED_QUANTILE = 0.9  # at which the shocks' covariance is that of normal ones
NOISE_PRIOR_CELLS = 10.0  # with so many cells, a period's own noise counts half
LEAST_MEASUREMENT_SCALE = 0.05  # of the median series'; an exact fit would own its factor
MOST_OWN_LAGS, ROWS_PER_LAG = 12, 24  # a year of months, if the sample can bear it
MEMORY, SHARE_PRIOR = 0.97, 4.0  # a half-life of two years of months; twice or half does as well
SIZE_MEMORY, USUAL_SHARE = 0.9, 0.2  # a series' noise changes faster, and returns to its usual size
BORNE_OUT = 2.0  # clips; an error that persists is believed so much further, but not without end
SHOCK_RIDGE = 0.5  # of each variance; mid-way among the ridges that fill holes best
RIDGE_POWERS, RIDGE_FOLDS = (0, 1, 2, 4), 10  # from all series alike to the few most related
RIDGE_TRUST = 0.25  # of the held-out errors' likelihood; from 0.1 to 1, other targets do as well
RIDGE_PENALTIES = (10, 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)  # of the series' total variance
QUARTERS_PER_COEFFICIENT = 3  # fewer leave the bridge's errors unmeasured
FEWEST_QUARTERS = 12  # with fewer, held-out errors can choose no ridge
BETTER_BY_LAST = 0.7  # the last quarter's errors over a nowcast's; growth rates have about 1.5
USUAL_REACH, FAR_REACH = 0.9, 2.0  # a quantile of the fitted quarters; times their furthest
TURBULENT = 1.5  # a panel noisier than this widens a nowcast's interval
ERROR_CLIP = 5.0  # robust scales; from 3 to 8, real panels' holes are filled about as well
