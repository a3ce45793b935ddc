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

# The intervals of missing cells are tried in new fits that hold about this many cells in all, but
# in no more than so many fits.
TRIAL_CELLS = 200_000
MOST_TRIALS = 6

# A pattern of few incomplete periods is repeated until it takes about this share of the periods.
TRIAL_SHARE = 0.2

# Widenings are measured at one alpha, so that the intervals of all levels stay nested.
TRIAL_ALPHA = 0.1

# The size of the tests that hidden cells miss their intervals, or that series change, too often.
TEST_SIZE = 0.01

# Intervals reach far beyond a series' span if they do so for this share of the periods.
FAR_SHARE = 0.15

# A stretch of periods is cut into so many batches, each of at least as many periods.
BATCHES = 5

# A series' errors have changed if their size has, by this factor and by so many standard errors.
# An interval of 90% that is too narrow by that factor holds 79%.
LEAST_CHANGE = 1.3
CHANGE_ERRORS = 3.0

# By chance, up to this share of series with persistent errors seem to have changed.
CHANCE_SHARE = 0.04

# A panel has changed if significantly more of its series have, and at least this share of them.
CHANGED_SHARE = 0.1

# A missing cell's factors are undetermined if its leverage is above the first figure, and so many
# times that of an ordinary cell in a period with as many series.
UNDETERMINED_LEVERAGE = 3.0
UNDETERMINED_MULTIPLE = 10.0
