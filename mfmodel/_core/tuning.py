"""Every constant that shapes an estimate or its variance, by estimator, with its reason.

Sizes of blocks and samples, and bounds of rounding, stay beside the code that they serve.
"""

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
TAMING_TURN = 1.25  # robust scales; a larger residual counts for less
HEAVIEST_SERIES = 2.0  # a series counts by its scale, up to this many typical ones
OVERSAMPLING, POWER_ITERATIONS = 4, 3  # rough, as the pilot refines the components
MOST_POWER_ITERATIONS, POWER_SETTLED = 60, 0.999  # more for a count, while they gain this much
MOST_PILOT_ROUNDS, PILOT_ROW_STEPS, PILOT_ROW_TOL = 30, 10, 0.02  # rough for the same reason
HUBER_RELAXATION = 1.4  # Huber's weights change more along a step than a kernel's near its peak
PILOT_SETTLED = 0.85  # a round that leaves this share of the residuals' scale is the last,
DRAWN_OUT = 0.5  # unless the largest factor was less than this share of what it has become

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
SCALES_SETTLED = 0.02  # a change in the log scales, or in the prior's share of a factor
SCALE_DAMPING = 0.75  # a scale moves its row's leverage, which moves it; whole steps oscillate
LEAST_SCALE = 0.2  # no row counts as over 25 typical ones, or an exact fit would own a factor
FURTHEST_SHRUNK = 2.5  # standard errors (Efron and Morris), so that a lone crisis keeps its scale
WILD_PERIOD = 10.0  # times most periods: a fault, or a crisis that should not own a factor
LARGE_PERIOD = 2.0  # most series beyond so many spreads: under one normal period in twenty
NEAR_ROW = 0.01  # of the distance to the next fitted period; a rounded copy is nearer than this
PRIOR_SWEEPS = 3  # the variances have then settled to well within their sampling error
MOST_SHRUNK = 0.85  # of the weakest factor; one that vanished could not be normalised
FASTEST_GROWTH = 2.0  # a factor that grows or fades faster in one pass is far from rest

# The gap rule. Its threshold was chosen by simulation at 60 x 60. A factor's gap grows with the
# panel and a chance gap does not, so it may grow slowly, which makes chance gaps ever rarer.
GAP_THRESHOLD, GAP_THRESHOLD_SIZE = 2.75, 60
LEAST_EDGE_SLOPE = 0.7  # a square panel's is 2; a flatter edge would show the fit's traces as gaps
EDGE_LENGTH = 20  # the eigenvalues that measure the slope; Onatski's five are too noisy
GAP_DEPTH = 8  # gaps are sought this deep at least, so that a low max_factors hides none,
FURTHER_DEPTH, DECISIVE_GAP = 16, 3.0  # and this much deeper, if this many times as wide
CHASM = 20.0  # a ratio of neighbouring eigenvalues, several times what any rule asks of a gap
TWIN_CORRELATION = 0.8  # chosen by simulation; a lower one loses true factors
MOST_TWINS, TWINS_PART = 5, 0.1  # a larger group, or part of the panel, has a factor of its own

# The share rule. Shares of the residuals are in units of the penalty of Bai and Ng's ICp2.
ENOUGH_SHARE = 1.2  # the errors of the paper's design D3 just reach one, at 500 x 60
NOTABLE_SHARE = 0.7  # the weakest factors that a gap shows among D3's errors have more
WHITE_EDGE = 1.2  # times Marchenko and Pastur's; a pilot leaves independent errors below it
# D3's log of the first eigenvalue over the fourth to seventh rarely exceeds this constant plus
# this many relative Tracy-Widom deviations.
PROMINENCE = 0.15, 14.0
SMALL_PART = 0.2  # a gap needs a bulk behind it, and near-duplicates a panel around them
CEILINGS = {"share": 20, "cv": 32}  # real panels can have more than the paper's eight

# The count by hidden cells
COUNT_FOLDS, ENOUGH_HIDDEN = 10, 10_000  # a large panel hides so many cells in fewer folds
COUNT_GROWTH = 2 ** (1 / 3)  # beyond eight the error changes slowly: 10, 13, 16, 20, 25, 32
WILD_ERROR = 100.0  # robust scales; beyond any crisis, so that a few gross errors cannot decide
PATIENCE = 3  # so many counts in a row that do no better end the search
LEAST_KEPT_FOR_HOLES = 0.99  # of the cells; a count for filling holes should leave few rows out

# Principal components and quantile factors
PRINCIPAL, QUANTILE = Stopping(1e-10, 1000), Stopping(1e-6, 1000)
PRINCIPAL_DRAW = Stopping(1e-7, 1000)  # far within a bootstrap draw's own noise
EM_STEPS = 3  # they only find the basin
FEWEST_IN_TAIL = 5  # cells; fewer cannot show a density

# The factor models' variances
GREATEST_ALLOWANCE, GREATEST_ADJUSTMENT = 3.0, 2.0  # beyond these, first-order corrections fail
GREATEST_ROOT = 0.97  # of an AR(1); a long-run variance explodes near one
MEASURED_LAGS = 4  # a year of quarters
NEGLIGIBLE_CORRELATION = 0.05  # at one lag; ignoring it takes at most a point from 95% coverage
WIDER_WINDOW = 1.5  # intervals want less bias than the window of least squared error has
LINK_THRESHOLD = 2.5  # a pair's t statistic; it is low, since chance links cancel in the sum
LINK_RAMP = 1.0  # the width over which a link grows to its full weight, so that nothing jumps
LINK_ROUNDS = 6  # each restores about four fifths of what is still missing
LEAST_FREE_SHARE = 0.25  # so that the bootstrap at most doubles the residuals

# The panel regression
PILOT, SCREENING = Stopping(1e-3, 20), Stopping(1e-6, 100)  # to reach a basin; to rank basins
HUBER_ROUND, HUBER_SETTLED = Stopping(1e-3, 3), 0.9  # rounds go on while the scale falls faster
START_SPREAD = 3.0  # of the further starts, in residual scales for each regressor's spread
SAME_SLOPES = 0.1  # in those units; nearer starts share a basin
SAME_SCALE = 1.03  # pilots whose residuals' scales are this close differ by chance
WILD_REGRESSOR = 10.0  # times the ninth decile of its deviations; a pilot would follow such a cell
FEEDBACK = 4.0  # a t statistic; a lagged outcome's is far above it, and chance is far below
SWEEPS_PER_STEP, SWEEP_GAIN = 8, 0.01  # a step of the slopes costs about as much as these sweeps
STILL, STILL_STEPS = 0.03, 20  # slopes that move so many standard errors in so long are at rest
HALF_GAIN = 0.005  # of twice a log likelihood; the jackknife's halves need no more digits
RUNAWAY = 10.0  # times the data's range; a missing cell's fit lies so far only without an optimum
HALVINGS = 6  # a shorter step gains less than a sweep
ROUGH_PROJECTION = 1e-2  # the projection sets a step's length, not where the steps end
MOST_PROJECTION_STEPS = 2000  # a chain of barely overlapping spells needs one for each link

# The panel regression's variances. Clusters are counted as effective ones.
FEW_CLUSTERS = 20.0  # with more, Student's distribution is nearly normal
TOO_FEW_FOR_TEXTBOOK = 3.0  # with fewer, the usual clustered variance is over a third too small
LONE_CLUSTER = 1.5  # a slope that rests on one cluster has no variance that can be measured
SUSPECT_CLUSTERS = 8  # with more, the fit cannot take all of a slope's scores; with fewer, look
SMALL_LEVERAGE = 0.01  # of a cluster; it takes half a percent from a standard error
LEAST_IDENTIFIED = 1e-4  # of a slope's curvature; the rest is what the factors can take

# The errors' dependence
ERROR_CLIP = 5.0  # robust scales; from 3 to 8, real panels' holes are filled about as well
ERROR_LAGS = (0, 1, 4)  # hidden cells choose; twelve gain nothing on monthly panels
GREATEST_PARTIAL = 0.995  # an autocorrelation; the filter starts from a stationary distribution
RIDGES = (10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003)  # real panels' best ones span this range
PATH_PATIENCE = 2  # so many steps in a row that do no better end the path
FILL = Stopping(0.1, 50)  # the next step of the path refines the fill
COMOVEMENT_WORK, FEWEST_COMPONENTS = 250_000_000, 64  # cells times components: all, to 630 x 630

# Forecasts, dynamics and nowcasts
CLIP = 3.0  # robust scales; few normal values lie beyond
RIDGE_ROWS = 30.0  # as if so many further periods showed no effect of the factors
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

# Treatment effects. The first four were chosen on placebo treatments of eight public panels.
PATH_ROOTS, SMOOTH_ROOTS = (
    (0.0, 0.3, 0.6, 0.9),
    (0.5, 0.8, 0.95),
)  # single and double; fewer lose 2%
PATH_ROUNDS = 20  # the likelihood is flat among so many parts, and 40 do no better
PATH_RIDGES = (1, 3, 10, 30, 100, 300, 1e3, 1e4)  # in units; the last leaves the controls' mean
WILD_CELL = 6.0  # robust scales; twice as far, a cell is ignored. Real panels have jumps of four
GROSS_ERROR = 30.0  # the same; nearer cells are a skewed tail, and count towards the mean
MOST_PLACEBOS = 400  # controls; they give a standard error to within 4%
MOST_REPLICATES, JACKKNIFE_GROUPS = 100, 20  # groups of controls, if they are free, or cost a fit
JACKKNIFE = Stopping(1e-7, 30)  # far within a replicate's own noise
MOST_LEADS = 20  # periods before treatment in an event study; each costs a fit
IMPUTATION = Stopping(1e-12, 1000)  # as in the panel regression
TIED_CHANGES = 1 / 3  # of the changes are zero in a count, a binary outcome or one mostly zero
WHITE_ERRORS = 0.1  # an autocorrelation; below it, a unit's last errors say little of its next
SELECTED, MAYBE_SELECTED = 2.0, 3.0  # joint standard errors; each exceeds that of the difference
