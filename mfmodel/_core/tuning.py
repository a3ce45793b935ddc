"""The constants of the shared engine, each with its reason."""

from mfmodel._core.alternation import Stopping

# --- All estimators

# The largest count of factors that a rule tries by default, as in Sun and Tu (2024).
MAX_FACTORS = 8
# More factors leave more short series out. A rule tries no count that keeps a smaller share of
# the cells than this.
LEAST_KEPT = 0.8
# The cap on a leverage. A cell that is fitted exactly would have an infinite left-out error.
GREATEST_LEVERAGE = 0.9
# The floor on a kernel's mean curvature, as a share of that at its peak. It is a divisor, and
# errors whose density is flat around zero would make it vanish.
LEAST_CURVATURE = 0.05
# The degrees of freedom of Student priors and errors; four is the usual choice for a robust fit.
STUDENT_DF = 4.0
# Residuals below this share of the panel's own spread are rounding error.
EXACT_FIT = 1e-7
# A regressor adds nothing if the others leave less than this share of its length.
COLLINEAR = 1e-7
# For the fits that choose a count. Surplus factors converge slowly, and what they would still
# gain is far less than a criterion's penalty.
ROUGH = Stopping(tol=1e-4, maxiter=1000)
# The tolerance of fits whose objectives are only compared with each other.
COMPARED_TOL = 1e-5
# While min(N, T) is at most this, eigenvectors come from the Gram matrix. Beyond it a Krylov
# method is quicker.
GRAM_UP_TO = 600

# --- The robust start, which needs only to come near the kernel objective's maximum

# The bounded score peaks at a residual of so many robust scales; a larger one counts for less.
SCORE_PEAK = 1.25
# A series is weighted by its scale up to so many typical scales, so that none dominates.
HEAVIEST_SERIES = 2.0
# The power method carries so many vectors beyond those wanted, which speeds their convergence.
OVERSAMPLING = 4
# So few iterations suffice for a start, as the pilot refines the components.
POWER_ITERATIONS = 3
# Choosing a count needs better components, and may take so many further iterations.
MOST_POWER_ITERATIONS = 60
# They end once the weakest component explains this share of what another iteration would give.
POWER_CONVERGED = 0.999
# The limit on the pilot's rounds of Huber regressions; PILOT_CONVERGED ends them as a rule.
MOST_PILOT_ROUNDS = 30
# The most steps of one regression in a round. It may be rough, as the other side moves next.
PILOT_ROW_STEPS = 10
# The tolerance of that regression, which is loose for the same reason.
PILOT_ROW_TOL = 0.02
# The greatest multiple of a reweighted step. It is less than a kernel's, because Huber's weights
# change more along a step than a kernel's do near its peak.
HUBER_RELAXATION = 1.4
# A round that leaves more than this share of the residuals' scale gained little, and is the last.
PILOT_CONVERGED = 0.85
# But the rounds go on if the largest factor was less than this share of what it has become.
STILL_GROWING = 0.5

# --- The modal ascent and its bandwidth

# The default of a modal fit.
MODAL = Stopping(tol=1e-8, maxiter=1000)
# For a bootstrap draw. The error that it leaves is far within the draw's own noise.
MODAL_DRAW = Stopping(tol=1e-6, maxiter=1000)
# The steps that Anderson's extrapolation combines. Older ones are nearly collinear with these.
ANDERSON_MEMORY = 6
# A regression that gains so many times the panel's mean gain lags behind, and takes more steps.
LAGGARD_GAIN = 2.0
# The limit on the steps of one regression in one pass, so that none can hold up the fit.
MOST_ROW_STEPS = 200
# The least c in the bandwidth c min(N, T)^(-1/7). The paper's is 3, but skewed errors want less.
LEAST_BANDWIDTH = 1.5
# The greatest c, which is the paper's greatest.
GREATEST_BANDWIDTH = 7.0
# The automatic rule's candidates. They lie close enough for a parabola through three to fit.
N_BANDWIDTHS = 25
# The candidates of cross-validation. They are few, as each costs a fit in every fold.
N_CV_BANDWIDTHS = 7
# The folds of cross-validation. Each fit then sees four fifths of the cells.
BANDWIDTH_FOLDS = 5

# --- Local scales and the prior

# The most rounds of learning. At the automatic count, 3 or 12 give the same error in hidden cells.
SCALE_ROUNDS = 6
# The rounds end once the log scales, and the share that the prior takes from a factor, move less.
SCALES_CONVERGED = 0.02
# The share of its update that a log scale takes. A scale moves its row's leverage, which moves the
# scale in turn, so whole steps oscillate.
SCALE_DAMPING = 0.75
# The least scale, where the median is one. No row then counts as more than 25 typical ones;
# otherwise a row that is fitted exactly would take a factor for itself.
LEAST_SCALE = 0.2
# Shrinkage moves a log scale by so many standard errors at most, so that a lone crisis keeps its
# scale. This is the limited translation of Efron and Morris.
FURTHEST_SHRUNK = 2.5
# A period so many times as large as most is a data error, or a crisis that should not take a
# factor for itself.
OUTLYING_PERIOD = 10.0
# A new period is large if most of its series lie beyond so many spreads. Fewer than one normal
# period in twenty does.
LARGE_PERIOD = 2.0
# A new period is a copy of a fitted one if it is within this share of its distance to the next
# nearest. A copy that was rounded is nearer than that.
NEAR_ROW = 0.01
# After so many variational sweeps, the variances have converged well within their sampling error.
PRIOR_SWEEPS = 3
# The prior takes at most this share of the weakest factor. One that vanished could not be
# normalised.
MOST_SHRUNK = 0.85
# The limit on the weakest factor's measured growth, or decay, in one pass. A factor that changes
# faster is far from convergence, and its rate says little.
FASTEST_GROWTH = 2.0

# --- Principal components and quantile factors

# The default of a least-squares fit.
PRINCIPAL = Stopping(tol=1e-10, maxiter=1000)
# The default of a quantile fit.
QUANTILE = Stopping(tol=1e-6, maxiter=1000)
# For a bootstrap draw. The error that it leaves is far within the draw's own noise.
PRINCIPAL_DRAW = Stopping(tol=1e-7, maxiter=1000)
# The EM steps that fill in missing cells. They only give alternating regressions their start.
EM_STEPS = 3
# A quantile regression with fewer cells than this in its tail cannot show the density there.
FEWEST_IN_TAIL = 5

# --- The spectrum of the bounded scores


# --- Long-run variances

# The cap on the coefficient of an AR(1), since its long-run variance explodes near one.
GREATEST_ROOT = 0.97
# An autocorrelation below this, times its lag, is ignored. At one lag, that takes at most a
# percentage point from the coverage of a 95% interval.
NEGLIGIBLE_CORRELATION = 0.05
# A window is so many times the one of least squared error, as intervals want less bias than that.
WIDER_WINDOW = 1.5

# --- The covariance across series

# The budget for its components: their number times the panel's cells. It allows all of them in a
# panel of up to 630 x 630.
COMOVEMENT_WORK = 250_000_000
# So many components are computed even where they exceed that budget.
FEWEST_COMPONENTS = 64

# --- Robust regressions

# Regressors are winsorised or downweighted beyond so many robust scales; few normal values are.
CLIP = 3.0
