"""The search for a panel regression's slopes, effects and number of factors.

Everything here works on arrays in standard units. There are T periods, N units, K regressors and
r factors. "The effects" are all parts of the fit but the slopes: the entity effects and trends,
the time effects, and the factors with their loadings.
"""
