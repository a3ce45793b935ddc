"""The constants of the shared engine, each with its reason."""

from mfmodel._core.alternation import Stopping

# All estimators
MAX_FACTORS = 8  # the paper's
LEAST_KEPT = 0.8  # of the cells; a rule tries no count that leaves more thin series out
GREATEST_LEVERAGE = 0.9  # a cell that is fitted exactly would have an infinite left-out error
LEAST_CURVATURE = 0.05  # of the peak's; errors that are flat around zero would give none
STUDENT_DF = 4.0  # the usual choice for a robust Student fit
EXACT_FIT = 1e-7  # residuals this small, against the panel's own spread, are rounding
COLLINEAR = 1e-7  # a regressor with this share of its length left over adds nothing
ROUGH = Stopping(1e-4, 1000)  # surplus factors settle slowly, and gain far less than a penalty
COMPARED_TOL = 1e-5  # for fits whose objectives are only compared
GRAM_UP_TO = 600  # the shorter side; beyond it a Krylov space is quicker than the Gram matrix

# The robust start, which needs only to reach the kernel's basin
SCORE_PEAK = 1.25  # robust scales; a larger residual counts for less
HEAVIEST_SERIES = 2.0  # a series counts by its scale, up to this many typical ones
OVERSAMPLING, POWER_ITERATIONS = 4, 3  # rough, as the pilot refines the components
MOST_POWER_ITERATIONS, POWER_CONVERGED = 60, 0.999  # more for a count, while they gain this much
MOST_PILOT_ROUNDS, PILOT_ROW_STEPS, PILOT_ROW_TOL = 30, 10, 0.02  # rough for the same reason
HUBER_RELAXATION = 1.4  # Huber's weights change more along a step than a kernel's near its peak
PILOT_CONVERGED = 0.85  # a round that leaves this share of the residuals' scale is the last,
STILL_GROWING = 0.5  # unless the largest factor was less than this share of what it has become

# The modal ascent and its bandwidth
MODAL = Stopping(1e-8, 1000)
MODAL_DRAW = Stopping(1e-6, 1000)  # far within a bootstrap draw's own noise
ANDERSON_MEMORY = 6  # older steps are nearly collinear with the newer ones
LAGGARD_GAIN, MOST_ROW_STEPS = 2.0, 200  # a row gaining so many times the mean steps on by itself
LEAST_BANDWIDTH, GREATEST_BANDWIDTH = 1.5, 7.0  # the paper's c is 3 to 7; skew wants less
N_BANDWIDTHS = 25  # close enough for a parabola through three
N_CV_BANDWIDTHS, BANDWIDTH_FOLDS = 7, 5  # each pair costs a fit

# Local scales and the prior
SCALE_ROUNDS = 6  # at the automatic count, 3 or 12 give the same error in hidden cells
SCALES_CONVERGED = 0.02  # a change in the log scales, or in the prior's share of a factor
SCALE_DAMPING = 0.75  # a scale moves its row's leverage, which moves it; whole steps oscillate
LEAST_SCALE = 0.2  # no row counts as over 25 typical ones, or an exact fit would own a factor
FURTHEST_SHRUNK = 2.5  # standard errors (Efron and Morris), so that a lone crisis keeps its scale
OUTLYING_PERIOD = 10.0  # times most periods: a fault, or a crisis that should not own a factor
LARGE_PERIOD = 2.0  # most series beyond so many spreads: under one normal period in twenty
NEAR_ROW = 0.01  # of the distance to the next fitted period; a rounded copy is nearer than this
PRIOR_SWEEPS = 3  # the variances have then settled to well within their sampling error
MOST_SHRUNK = 0.85  # of the weakest factor; one that vanished could not be normalised
FASTEST_GROWTH = 2.0  # a factor that grows or fades faster in one pass is far from rest

# Principal components and quantile factors
PRINCIPAL, QUANTILE = Stopping(1e-10, 1000), Stopping(1e-6, 1000)
PRINCIPAL_DRAW = Stopping(1e-7, 1000)  # far within a bootstrap draw's own noise
EM_STEPS = 3  # they only find the basin
FEWEST_IN_TAIL = 5  # cells; fewer cannot show a density

# The spectrum of the bounded scores
CHASM = 20.0  # a ratio of neighbouring eigenvalues, several times what any rule asks of a gap
TWIN_CORRELATION = 0.8  # chosen by simulation; a lower one loses true factors
MOST_TWINS = 5  # a larger group has a factor of its own

# Long-run variances
GREATEST_ROOT = 0.97  # of an AR(1); a long-run variance explodes near one
NEGLIGIBLE_CORRELATION = 0.05  # at one lag; ignoring it takes at most a point from 95% coverage
WIDER_WINDOW = 1.5  # intervals want less bias than the window of least squared error has

# The covariance across series
COMOVEMENT_WORK, FEWEST_COMPONENTS = 250_000_000, 64  # cells times components: all, to 630 x 630

# Robust regressions
CLIP = 3.0  # robust scales; few normal values lie beyond
