"""The constants of the rules for the number of factors, each with its reason."""

# The gap rule. Its threshold was chosen by simulation at 60 x 60. A factor's gap grows with the
# panel and a chance gap does not, so it may grow slowly, which makes chance gaps ever rarer.
EIGENGAP_THRESHOLD, EIGENGAP_THRESHOLD_SIZE = 2.75, 60
LEAST_EDGE_SLOPE = 0.7  # a square panel's is 2; a flatter edge would show the fit's traces as gaps
EDGE_LENGTH = 20  # the eigenvalues that measure the slope; Onatski's five are too noisy
EIGENGAP_DEPTH = 8  # gaps are sought this deep at least, so that a low max_factors hides none,
FURTHER_DEPTH, DECISIVE_EIGENGAP = 16, 3.0  # and this much deeper, if this many times as wide
TWINS_PART = 0.1  # a larger part of the panel has a factor of its own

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
OUTLYING_ERROR = 100.0  # robust scales; beyond any crisis, so that a few gross errors cannot decide
PATIENCE = 3  # so many counts in a row that do no better end the search
LEAST_KEPT_FOR_FILLING = 0.99  # of the cells; a count for filling holes should leave few rows out
