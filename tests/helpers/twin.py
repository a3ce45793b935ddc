"""The estimator in plain NumPy: a check on the compiled loops, and their yardstick.

Nothing here uses mfmodel.
"""

import numpy as np

NORMAL_PEAK = 1 / np.sqrt(2 * np.pi)
KERNELS = {
    "gaussian": lambda u: NORMAL_PEAK * np.exp(-(u**2) / 2),
    "logistic": lambda u: np.exp(-abs(u)) / (1 + np.exp(-abs(u))) ** 2,
    "gaussian4": lambda u: (3 - u**2) / 2 * NORMAL_PEAK * np.exp(-(u**2) / 2),
    "gaussian6": lambda u: (15 - 10 * u**2 + u**4) / 8 * NORMAL_PEAK * np.exp(-(u**2) / 2),
}


def derivatives(kernel, u, step=1e-4):
    """K' and K'' by central differences."""
    below, at, above = (KERNELS[kernel](u + shift) for shift in (-step, 0, step))
    return (above - below) / (2 * step), (above - 2 * at + below) / step**2


def objective(residuals, bandwidth, kernel="gaussian"):
    return np.nanmean(KERNELS[kernel](residuals / bandwidth)) / bandwidth


def em_pass(values, design, coefficients, bandwidth):
    """One Gaussian EM step for every row of complete `values`, as two matrix products."""
    weights = np.exp(-0.5 * ((values - coefficients @ design.T) / bandwidth) ** 2)
    width = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    grams = (weights @ products).reshape(-1, width, width)
    return np.linalg.solve(grams, ((weights * values) @ design)[..., None])[..., 0], weights.mean()


def weighted_step(values, regressors, coefficients, bandwidths, period_weights, penalties):
    """One row's Gaussian EM step and its kernel sum, with a bandwidth and a weight in each cell.

    `penalties` has a ridge for each coefficient.
    """
    observed = ~np.isnan(values)
    values, regressors, bandwidths = values[observed], regressors[observed], bandwidths[observed]
    kernel_values = period_weights[observed] * np.exp(
        -0.5 * ((values - regressors @ coefficients) / bandwidths) ** 2
    )
    weighted = regressors.T * kernel_values / bandwidths**2
    moved = np.linalg.solve(weighted @ regressors + np.diag(penalties), weighted @ values)
    return moved, kernel_values.sum()


def weighed_objective(residuals, common, saved, bandwidth, stiffness, kernel="gaussian"):
    """The objective of a complete default fit, from the arrays of its saved file.

    At its best rotation, the penalty is a weighted sum of the weighted fit's singular values.
    """
    period_weights = saved["period_emphases"]
    scaled = residuals / np.outer(saved["period_scales"], saved["unit_scales"]) / bandwidth
    kernel_values = period_weights @ KERNELS[kernel](scaled).sum(axis=1)
    by_period = period_weights * saved["period_penalties"]
    centred = common - by_period @ common / by_period.sum()
    weighted = np.sqrt(np.outer(by_period, saved["unit_penalties"])) * centred
    singular = np.linalg.svd(weighted, compute_uv=False)[: len(saved["factor_penalties"])]
    penalty = stiffness * KERNELS[kernel](0.0) * saved["factor_penalties"] @ singular
    return (kernel_values - penalty) / (period_weights.sum() * residuals.shape[1] * bandwidth)


def amem(values, n_factors, bandwidth, rng, n_starts=2, tol=1e-6):
    """The best objective of the paper's algorithm, steps 1 to 4, from random starts."""

    def converge(rows, design, coefficients):
        before = 0.0
        while True:
            coefficients, value = em_pass(rows, design, coefficients, bandwidth)
            if value - before < tol * value:
                return coefficients, value
            before = value

    best = 0.0
    for _ in range(n_starts):
        factors, loadings = (rng.standard_normal((size, n_factors)) for size in values.shape)
        before, value = -1.0, 0.0
        while value - before > tol * value:
            before = value
            loadings, _ = converge(values.T, factors, loadings)
            factors, value = converge(values, loadings, factors)
        best = max(best, objective(values - factors @ loadings.T, bandwidth))
    return best


def sandwich(residuals, design, bandwidth, kernel="gaussian", period_weights=1.0):
    """The plug-in covariance of one regression; the last arguments may differ by cell."""
    observed = ~np.isnan(residuals)
    first, second = derivatives(kernel, residuals / bandwidth)
    first = (period_weights * first / bandwidth)[observed]
    second = (period_weights * second / bandwidth**2)[observed]
    design = design[observed]
    bread = np.linalg.inv(design.T @ (design * second[:, None]))
    return bread @ design.T @ (design * first[:, None] ** 2) @ bread
