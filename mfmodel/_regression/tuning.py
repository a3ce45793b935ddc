"""The constants of the panel regression, each with its reason."""

from mfmodel._core.alternation import Stopping

# --- Pilot fits and starts. ``Stopping`` takes a relative tolerance and the most iterations. ---

# A pilot need only come near a local optimum.
PILOT = Stopping(1e-3, 20)
# Fits from different starts must be accurate enough to be ranked.
SCREENING = Stopping(1e-6, 100)
# A round of Huber's loss at one scale is short, since the scale is then estimated again.
HUBER_ROUND = Stopping(1e-3, 3)
# The rounds end once the residuals' scale stays above this share of the last round's.
HUBER_CONVERGED = 0.9
# Further starts lie this many residual scales from the slopes without factors. The regressors
# have unit variance, so a slope is in the units of the residuals.
START_SPREAD = 3.0
# Fits whose slopes differ by less than this many residual scales are at the same optimum.
SAME_SLOPES = 0.1
# Robust pilots whose residual scales are within this ratio differ only by chance.
SAME_SCALE = 1.03
# A regressor's cell is outlying beyond this multiple of the ninth decile of its absolute
# deviations. Huber's loss does not bound leverage, so a pilot would follow such a cell.
OUTLYING_REGRESSOR = 10.0

# --- The iteration ---

# The most sweeps over the effects for each step of the slopes, which costs about as much.
SWEEPS_PER_STEP = 8
# The sweeps end once one gains less than this share of what the first gained.
SWEEP_GAIN = 0.01
# The step lengths that are tried are 1, 1/2, 1/4, ... A shorter one gains less than a sweep.
HALVINGS = 6
# With missing values there may be no optimum. The iteration has then converged if the slopes
# have moved by less than STABLE_SLOPES standard errors in the last STABLE_STEPS iterations.
STABLE_SLOPES = 0.03
STABLE_STEPS = 20
# The jackknife's half-panel fits stop at a gain of about this much in twice the log likelihood.
# Further digits would be far below their sampling error.
HALF_GAIN = 0.005
# Factors have diverged if they put a missing cell's fitted value this many times as far from the
# median as any observed value. That happens only where there is no optimum.
RUNAWAY = 10.0
# The tolerance of the projection within a step. It changes the step, but not where the steps end.
ROUGH_PROJECTION = 1e-2
# Conjugate gradients need a step for each link in a chain of units whose spells barely overlap.
MOST_PROJECTION_STEPS = 2000

# --- Regressors that respond to past errors ---

# The t statistic above which a regressor does so. A lagged outcome's is far above it, and chance
# is far below.
FEEDBACK = 4.0
# A regressor is compared with this many lags of the outcome: a year of quarters.
MEASURED_LAGS = 4

# --- The variances. Clusters are counted as effective ones. ---

# With more clusters than this, Student's distribution is nearly normal.
FEW_CLUSTERS = 20.0
# With fewer, the usual clustered variance is over a third too small, so leverages correct it.
TOO_FEW_FOR_TEXTBOOK = 3.0
# With fewer, a slope rests on one cluster, and its variance cannot be estimated.
LONE_CLUSTER = 1.5
# With fewer, the fit may absorb all of a slope's scores, and a further projection finds out.
SUSPECT_CLUSTERS = 8
# A cluster of less leverage is not corrected: it takes at most half a percent from its influence.
SMALL_LEVERAGE = 0.01
# The floor of the share of a slope's curvature that is left once the factors adjust to it. It
# keeps the Hessian invertible where the factors can absorb a regressor.
LEAST_IDENTIFIED = 1e-4

# --- Guards against overflow ---

# The floor of a denominator that can be zero.
TINY = 1e-300
# Values are clipped here, so that their squares are finite.
HUGE = 1e100
