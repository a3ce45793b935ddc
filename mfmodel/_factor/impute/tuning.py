"""The constants of the filling of missing values, each with its reason."""

from mfmodel._core.alternation import Stopping

# Residuals are winsorised at this many robust scales. Any limit from 3 to 8 fills the missing
# values of real panels about as well.
ERROR_CLIP = 5.0

# The orders of the errors' autoregressions among which cross-validation chooses. Twelve lags gain
# nothing on monthly panels.
ERROR_LAGS = (0, 1, 4)

# The largest size of a partial autocorrelation. It is below one because each autoregression starts
# from its stationary distribution.
GREATEST_PARTIAL = 0.995

# The ridge on the shocks' covariance at each step of the path, as a multiple of their variances.
# The best ridges for real panels span this range.
RIDGES = (10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003)

# The path ends after this many steps in a row that do not lower the cross-validation error.
PATH_PATIENCE = 2

# The relative tolerance and the most iterations of the conjugate gradients in one step. They can be
# loose, because the next step of the path refines the result.
FILL = Stopping(0.1, 50)

# Cross-validation splits the cells into at least this many groups, so that a fold's fit has nine
# tenths of the data or more.
FEWEST_GROUPS = 10

# Cross-validation stops adding folds once it has hidden about this many cells, so a large panel
# needs few refits.
ENOUGH_HIDDEN = 10_000

# In the scale of a fill's error, the model's own variance counts as this many donor periods. It
# matters only for a series that is observed in few periods.
PRIOR_DONORS = 2
