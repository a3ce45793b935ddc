"""The constants of the filling of missing values, each with its reason."""

from mfmodel._core.alternation import Stopping

# The errors' dependence
ERROR_CLIP = 5.0  # robust scales; from 3 to 8, real panels' holes are filled about as well
ERROR_LAGS = (0, 1, 4)  # hidden cells choose; twelve gain nothing on monthly panels
GREATEST_PARTIAL = 0.995  # an autocorrelation; the filter starts from a stationary distribution
RIDGES = (10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003)  # real panels' best ones span this range
PATH_PATIENCE = 2  # so many steps in a row that do no better end the path
FILL = Stopping(0.1, 50)  # the next step of the path refines the fill
COUNT_FOLDS, ENOUGH_HIDDEN = 10, 10_000  # a large panel hides so many cells in fewer folds
