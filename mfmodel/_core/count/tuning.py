"""The constants of the rules for the number of factors, each with its reason."""

# The default ceilings. Real panels can have more than the paper's eight factors.
CEILINGS = {"share": 20, "cv": 32}

# Eigengaps. The threshold is in slopes of the edge, and was chosen by simulation at 60 x 60.
EIGENGAP_THRESHOLD = 2.75
EIGENGAP_THRESHOLD_SIZE = 60
LEAST_EDGE_SLOPE = 0.7  # a square panel's is 2; a flatter edge would make eigengaps of trifles
EDGE_LENGTH = 20  # the eigenvalues that measure the slope; Onatski's five are too noisy
EIGENGAP_DEPTH = 8  # eigengaps are sought among so many components at least,
FURTHER_DEPTH = 16  # and among so many more,
DECISIVE_EIGENGAP = 3.0  # if they are this many times as wide
CERTAIN_RATIO = 20.0  # of neighbouring eigenvalues; several times what any rule asks
PILOTS_ERROR = 20.0  # over T^2; a share beyond any that it had in simulations at 40 x 30,000
LEAST_RELATED = 0.2  # of the pairs of series; below it, components are the shocks of small groups

# Near-duplicate series
DUPLICATE_CORRELATION = 0.8  # chosen by simulation; a lower one loses true factors
MOST_DUPLICATES = 5  # a larger group has a factor of its own,
DUPLICATES_PART = 0.1  # and so, under the rule "gap", has a larger part of the panel

# Errors that persist
LEAST_FILTERED_ROOT = 1 / 3  # it doubles the errors' first eigenvalue, which is still below the bar
NEGLIGIBLE_AUTOCORRELATION = 0.1  # a change in the root that ends the rounds
FILTER_ROUNDS = 3  # a further one changes hardly any count
FEWEST_REMOVED = 2  # factors, before a root is confirmed; persistent errors outlast so few
FEW_EFFECTIVE_PERIODS = 15.0  # with fewer, the errors' first component explains as much as a factor
HEAVIEST_LAG = 10.0  # robust scales; a gross error must not decide the autocorrelation
LEAST_PAIRED = 0.5  # of the cells must follow an observed one, or the panel is not filtered
LONG_LAG = 4  # far enough to tell a persistent part from the white noise beside it
NOTABLE_LONG_AUTOCORRELATION = 0.18  # at that lag; an AR(1) needs a root of 0.65 to reach it

# Without an intercept, levels of so many robust scales are a factor. Mild skew leaves less.
LEAST_LEVEL = 0.3

# The share rule. A gain is in units of the penalty of Bai and Ng's ICp2.
ENOUGH_GAIN = 1.15  # the errors of the paper's design D3 just reach one, at 500 x 60
NOTABLE_GAIN = 0.7  # the weakest factors that an eigengap shows among D3's errors have more
CERTAIN_GAIN = 2.0  # about as far above the bar, by ratio, as a notable gain is below it
CLEAR_DROP = 2.0  # from one gain to the next; no bar in between is then in doubt
WHITE_EDGE = 1.2  # times Marchenko and Pastur's; a pilot leaves independent errors below it
SMALL_PART = 0.2  # an eigengap needs a bulk behind it, and near-duplicates a panel around them
# Under D3, the log of the first eigenvalue over the fourth to seventh rarely exceeds this
# constant plus this many relative Tracy-Widom deviations.
PROMINENCE_CONSTANT = 0.15
PROMINENCE_DEVIATIONS = 14.0

# The count by hidden cells
COUNT_FOLDS = 10  # each hides a tenth of the cells
ENOUGH_HIDDEN = 10_000  # cells; a large panel hides so many in fewer folds
COUNT_GROWTH = 2 ** (1 / 3)  # beyond eight the error changes slowly: 10, 13, 16, 20, 25, 32
OUTLYING_ERROR = 100.0  # robust scales; beyond any crisis, so that a few gross errors cannot decide
PATIENCE = 3  # so many counts in a row that do no better end the search
LEAST_KEPT_FOR_FILLING = 0.99  # of the cells; a count for filling cells should leave few rows out
