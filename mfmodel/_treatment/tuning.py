"""The constants of the treatment estimators, each with its reason."""

from mfmodel._core.alternation import Stopping

# Treatment effects. The first four were chosen on placebo treatments of eight public panels.
PATH_ROOTS, SMOOTH_ROOTS = (
    (0.0, 0.3, 0.6, 0.9),
    (0.5, 0.8, 0.95),
)  # single and double; fewer lose 2%
PATH_ROUNDS = 20  # the likelihood is flat among so many parts, and 40 do no better
PATH_RIDGES = (1, 3, 10, 30, 100, 300, 1e3, 1e4)  # in units; the last leaves the controls' mean
OUTLYING_CELL = (
    6.0  # robust scales; twice as far, a cell is ignored. Real panels have jumps of four
)
GROSS_ERROR = 30.0  # the same; nearer cells are a skewed tail, and count towards the mean
MOST_PLACEBOS = 400  # controls; they give a standard error to within 4%
MOST_REPLICATES, JACKKNIFE_GROUPS = 100, 20  # groups of controls, if they are free, or cost a fit
JACKKNIFE = Stopping(1e-7, 30)  # far within a replicate's own noise
MOST_LEADS = 20  # periods before treatment in an event study; each costs a fit
IMPUTATION = Stopping(1e-12, 1000)  # as in the panel regression
TIED_CHANGES = 1 / 3  # of the changes are zero in a count, a binary outcome or one mostly zero
WHITE_ERRORS = 0.1  # an autocorrelation; below it, a unit's last errors say little of its next
SELECTED, MAYBE_SELECTED = 2.0, 3.0  # joint standard errors; each exceeds that of the difference
ERROR_CLIP = 5.0  # robust scales; a larger error counts as this large in a unit's size
SIZE_MEMORY = 0.9  # the weight of the earlier periods in the running size of the errors
TURBULENT = 1.5  # a period noisier than this, against the usual one, is a crisis
HUBER_ROUND = Stopping(1e-3, 3)  # for a rough refit
