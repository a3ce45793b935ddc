"""The constants of the panel regression, each with its reason."""

from mfmodel._core.alternation import Stopping

# The panel regression
PILOT, SCREENING = Stopping(1e-3, 20), Stopping(1e-6, 100)  # to reach a basin; to rank basins
HUBER_ROUND, HUBER_CONVERGED = Stopping(1e-3, 3), 0.9  # rounds go on while the scale falls faster
START_SPREAD = 3.0  # of the further starts, in residual scales for each regressor's spread
SAME_SLOPES = 0.1  # in those units; nearer starts share a basin
SAME_SCALE = 1.03  # pilots whose residuals' scales are this close differ by chance
OUTLYING_REGRESSOR = (
    10.0  # times the ninth decile of its deviations; a pilot would follow such a cell
)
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
MEASURED_LAGS = 4  # a year of quarters
