"""Other ways to fill a panel's missing values. Both work on z-scores."""

import warnings

import numpy as np

PENALTIES = 0.5 ** np.arange(0.5, 9.5, 0.5)  # as shares of the largest singular value


def shrink_singular_values(matrix, penalty):
    if len(matrix) < matrix.shape[1]:
        return shrink_singular_values(matrix.T, penalty).T
    squares, right = np.linalg.eigh(matrix.T @ matrix)
    kept = 1 - penalty / np.sqrt(np.maximum(squares, penalty**2))
    return matrix @ (right * kept @ right.T)


def soft_impute(shown, tol=1e-6, maxiter=100):
    """Mazumder, Hastie and Tibshirani's (2010) algorithm: a filled panel for each penalty."""
    mean, spread = shown.mean(), shown.std()
    scores = ((shown - mean) / spread).to_numpy()
    missing = np.isnan(scores)
    fit = np.zeros(scores.shape)
    for penalty in PENALTIES * np.linalg.norm(np.nan_to_num(scores), 2):
        for _ in range(maxiter):
            before, fit = fit, shrink_singular_values(np.where(missing, fit, scores), penalty)
            if np.sum((fit - before) ** 2) <= tol * np.sum(before**2):
                break
        yield fit * spread.to_numpy() + mean.to_numpy()


def iterative_impute(shown):
    """scikit-learn's IterativeImputer with its defaults."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    mean, spread = shown.mean(), shown.std()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        scores = IterativeImputer(random_state=0).fit_transform((shown - mean) / spread)
    return scores * spread.to_numpy() + mean.to_numpy()
