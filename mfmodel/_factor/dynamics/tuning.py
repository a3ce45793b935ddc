"""The constants of the factors' dynamics and the nowcasts, each with its reason."""

# The factors' VAR

# The highest order that BIC tries. Higher ones would fit noise.
MOST_VAR_LAGS = 6
# BIC tries an order only if there are this many periods for each slope of an equation.
ROWS_PER_COEFFICIENT = 4
# A larger root is damped to this, because the Kalman filter starts from a stationary distribution.
GREATEST_VAR_ROOT = 0.99
# The shocks' covariance is scaled so that this quantile of their distances is the normal one.
MATCHED_QUANTILE = 0.9

# The precision of a period's factors

# With this many residual degrees of freedom, a period's log noise is shrunk half-way to zero.
NOISE_PRIOR_CELLS = 10.0
# The least scale of a series' errors, as a share of a typical scale. A series that is fitted
# exactly would otherwise determine a factor by itself.
LEAST_MEASUREMENT_SCALE = 0.05

# The forecasts of the series

# The highest order of a series' own autoregression: a year of months.
MOST_OWN_LAGS = 12
# A shorter sample has one lag for each this many periods.
ROWS_PER_LAG = 24
# The decay per period of past errors' weight in the blend of the two predictions. It gives a
# half-life of two years of months; twice or half that half-life does as well.
SHARE_MEMORY = 0.97
# The weight of the panel's pooled share in each series' own, in squared standardised errors.
SHARE_PRIOR = 4.0
# The decay per period of past errors' weight in a series' volatility, which changes faster.
VOLATILITY_MEMORY = 0.9
# The weight of a series' long-run scale in its volatility, since volatility returns to that.
LONG_RUN_WEIGHT = 0.2
# Errors are winsorised at this many robust scales. Any limit from 3 to 8 fills the missing values
# of real panels about as well.
ERROR_CLIP = 5.0
# A large error may persist, so the last one moves the next period's limit. It does so by at most
# this many times that limit, or a run of outliers would pass whole.
MOST_CARRIED_OVER = 2.0
# The ridge on the covariance of the series' shocks, as a share of each variance. It lies mid-way
# among the ridges that fill missing values best.
SHOCK_RIDGE = 0.5

# The nowcast

# Each series is scaled by its correlation with the target to one of these powers. They run from
# treating all series alike to using only the few that are most related.
RIDGE_POWERS = (0, 1, 2, 4)
# The ridge penalties, as shares of the scaled series' total variance.
RIDGE_PENALTIES = (10, 1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
# The blocks of consecutive quarters that cross-validation holds out in turn.
RIDGE_FOLDS = 10
# A candidate's weight is the likelihood of its held-out errors to this power. Any power from 0.1 to
# 1 does as well on other targets.
RIDGE_LIKELIHOOD_POWER = 0.25
# With fewer quarters, held-out errors cannot choose among the ridge regressions.
FEWEST_QUARTERS = 12
# With fewer quarters for each coefficient, the bridge's residuals do not measure its errors.
QUARTERS_PER_COEFFICIENT = 3
# A warning is given if the errors of repeating the last quarter are below this multiple of the
# nowcast's. For growth rates the ratio is about 1.5.
LEAST_NAIVE_ERROR_RATIO = 0.7
# The interval widens once the regression's terms exceed this quantile of the fitted quarters'.
USUAL_TERMS_QUANTILE = 0.9
# A warning of extrapolation is given once they exceed this multiple of the largest fitted ones.
EXTRAPOLATION_RATIO = 2.0
# The interval also widens once a quarter's noise exceeds this multiple of the usual noise.
TURBULENT_NOISE = 1.5
