"""The constants of the factor models' variances, each with its reason."""

# The most that is added to a variance, as a multiple of it, for the noise in its own estimate.
# The correction is of first order, and fails beyond this.
GREATEST_ALLOWANCE = 3.0

# The most that a unit's variance is multiplied by for the factors' adjusting to its cells.
# This correction is of first order too.
GREATEST_ADJUSTMENT = 2.0

# The scores' autocorrelations are measured up to this lag, which is a year of quarterly data.
MEASURED_LAGS = 4

# Two series are linked if the t statistic of their scores' correlation exceeds this. It is low for
# so many pairs, since the links that arise by chance have both signs and cancel in the sum.
LINK_THRESHOLD = 2.5

# The range of t statistics over which a link grows to its full weight, so that a small change in
# the data cannot make a standard error jump.
LINK_RAMP = 1.0

# The rounds of restoring the correlation that the fit removed. Each restores about four fifths of
# what is still missing.
LINK_ROUNDS = 6

# The bootstrap divides the residuals by the root of the share of degrees of freedom that the fit
# left. With this floor on that share, it at most doubles them.
LEAST_FREE_SHARE = 0.25

# In the share of a side that is error, no row's variance counts as more than so many median ones.
NOISIEST_ROW = 20.0

# The most that the errors' autocorrelation counts in the factors' bias, which explodes near one.
GREATEST_BIAS_ROOT = 0.9

# A squared bias of this share of the variance counts half. Alone, it would take a 95% interval's
# coverage to 89%.
TOLERATED_BIAS = 0.5

# A fit without a scale for each series and period has about so many times the bias of one with.
UNWEIGHTED_BIAS = 2.0
