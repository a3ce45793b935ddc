"""The constants of the treatment estimators, each with its reason."""

from mfmodel._core.alternation import Stopping

# --- Predictions from a unit's past. The first five were chosen on placebo treatments of eight
# public panels. ---

# The covariance over time is a sum of parts. These are the roots of its AR(1) parts, and the
# double roots of its smooth AR(2) parts. Fewer parts lose 2% of accuracy.
PATH_ROOTS = (0.0, 0.3, 0.6, 0.9)
SMOOTH_ROOTS = (0.5, 0.8, 0.95)
# The iterations that weigh those parts. The likelihood is flat, and 40 do no better.
PATH_ROUNDS = 20
# The ridge penalties that are averaged, in numbers of units. The last leaves the controls' mean.
PATH_RIDGES = (1, 3, 10, 30, 100, 300, 1e3, 1e4)
# A cell is downweighted beyond so many robust scales, and ignored at twice as many. Real panels
# have jumps of four.
OUTLYING_CELL = 6.0
# A cell is a gross error beyond so many robust scales. Nearer ones are part of a skewed tail, and
# count towards the mean.
GROSS_ERROR = 30.0
# A change of more robust scales counts as this large in the first estimate of the covariance.
ERROR_CLIP = 5.0
# The weight of the earlier periods in the running variance of a unit's errors.
SIZE_MEMORY = 0.9
# A period whose median change exceeds this multiple of the usual one is a crisis, in which a jump
# must be larger to be an outlier.
TURBULENT = 1.5
# An outcome is tied if this share of its changes are zero, as in a count or a binary outcome.
TIED_CHANGES = 1 / 3

# --- Fits of the effects and factors. ``Stopping`` takes a tolerance and the most iterations. ---

# The main fit is as accurate as the panel regression's.
IMPUTATION = Stopping(1e-12, 1000)
# A jackknife's refit stops far within a replicate's own noise.
JACKKNIFE = Stopping(1e-7, 30)
# A refit of a pilot need only be rough.
HUBER_ROUND = Stopping(1e-3, 3)

# --- Standard errors and the event study ---

# So many controls' placebo errors give a standard error to within 4%.
MOST_PLACEBOS = 400
# The groups of controls behind the error that treated units share, where a group costs nothing.
MOST_REPLICATES = 100
# The same where each group costs a fit.
JACKKNIFE_GROUPS = 20
# The most periods before treatment in an event study. Each costs a fit.
MOST_LEADS = 20

# --- The choice between a unit's past and the factors alone ---

# Below this autocorrelation, a unit's last errors say little of its next.
WHITE_ERRORS = 0.1
# The two effects' difference is measured in joint standard errors, which exceed its own. With
# white errors, the factors' effect is taken beyond this distance.
SELECTED = 2.0
# With persistent errors, the fit warns beyond this one.
MAYBE_SELECTED = 3.0
