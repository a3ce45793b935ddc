"""The transformer. It uses the public interface only."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

import mfmodel as mf
from mfmodel._util.messages import warn
from mfmodel._util.types import FloatArray, TableLike

_N_FOLDS = 5  # score hides a fifth of the series at a time
_FIT_ARGUMENTS = ("tol", "maxiter", "n_threads")  # the others go to the model's constructor


class FactorTransformer(TransformerMixin, BaseEstimator):
    """Replace a panel's series by its modal factors. Rows are periods, and NaN is a missing cell.

    Parameters
    ----------
    n_factors : int, "auto", "cv", "gap", "ic" or "rank"
        If a rule finds no factor, one is kept, with a warning, so that later steps have input.
    intercept, standardize, bandwidth, kernel, scale, shrinkage, max_factors
        As in :class:`mfmodel.ModalFactorModel`.
    tol, maxiter, n_threads
        As in its ``fit``.

    Attributes
    ----------
    results_ : FactorResults
        The fit, with standard errors and ``summary()``.
    n_factors_, n_iter_ : int
    components_ : (n_factors_, n_features_in_) array
        The loadings; zero for a series that was left out.

    Warns
    -----
    SpecificationWarning
        From ``fit``, if the rule for ``n_factors`` finds no factor.
    DataWarning
        From ``transform``, if a row has too few values. ``fit`` also passes on all the warnings of
        :class:`mfmodel.ModalFactorModel`.

    References
    ----------
    Sun, Z. and Tu, Y. (2024). Factors in fashion: Factor analysis towards the mode.
    arXiv:2409.19287.

    Examples
    --------
    >>> import mfmodel as mf
    >>> from mfmodel.sklearn import FactorTransformer
    >>> FactorTransformer().fit_transform(mf.simulate(100, 60, missing=0.1).data).shape
    (100, 3)
    """

    def __init__(
        self,
        n_factors: int | Literal["auto", "cv", "gap", "ic", "rank"] = "auto",
        *,
        intercept: bool = True,
        standardize: bool | Literal["zscore"] = True,
        bandwidth: float | Literal["auto", "cv"] = "auto",
        kernel: Literal["gaussian", "logistic", "gaussian4", "gaussian6"] = "gaussian",
        scale: Literal["auto", "local", "common"] = "auto",
        shrinkage: bool | Literal["auto"] = "auto",
        max_factors: int | None = None,
        tol: float = 1e-8,
        maxiter: int = 1000,
        n_threads: int | None = None,
    ) -> None:
        self.n_factors = n_factors
        self.intercept = intercept
        self.standardize = standardize
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.scale = scale
        self.shrinkage = shrinkage
        self.max_factors = max_factors
        self.tol = tol
        self.maxiter = maxiter
        self.n_threads = n_threads

    def fit(self, X: TableLike, y: object = None) -> "FactorTransformer":
        """Fit the modal factor model.

        Parameters
        ----------
        X : DataFrame or array, T x N
            A row for each period and a column for each series.
        y : ignored

        Returns
        -------
        FactorTransformer
            This object, fitted.
        """
        panel = self._read(X, reset=True, ensure_min_samples=3, ensure_min_features=2)
        settings = self.get_params()
        options = {name: settings.pop(name) for name in _FIT_ARGUMENTS}
        results = mf.ModalFactorModel(panel, **settings).fit(**options)
        if not results.n_factors and isinstance(self.n_factors, str):
            warn(
                f"n_factors={self.n_factors!r} found no factor; one is kept.",
                mf.SpecificationWarning,
            )
            settings["n_factors"] = 1
            results = mf.ModalFactorModel(panel, **settings).fit(**options)
        self.results_ = results
        self.n_factors_ = results.n_factors
        self.n_iter_ = results.n_iter
        self.components_ = results.loadings.fillna(0.0).to_numpy().T
        return self

    def transform(self, X: TableLike) -> FloatArray:
        """Estimate each row's factors, at the fitted loadings.

        Parameters
        ----------
        X : DataFrame or array, n x N

        Returns
        -------
        (n, r) array
            A row with too few values gets zeros, which are the factors' means, and a warning.
        """
        check_is_fitted(self)
        factors = self.results_.transform(self._read(X, reset=False))
        return np.array(factors.fillna(0.0))

    def inverse_transform(self, X: TableLike) -> FloatArray:
        """Compute the series' fitted values from factors.

        Parameters
        ----------
        X : DataFrame or array, n x r
            The factors.

        Returns
        -------
        (n, N) array
            A constant series has its value, and any other that the fit left out has NaN.
        """
        check_is_fitted(self)
        training = self.results_.model.endog
        is_constant = np.isclose(training.min(), training.max(), rtol=1e-12, atol=0.0)
        constants = training.max().where(is_constant)
        intercepts = self.results_.intercepts.fillna(constants).to_numpy()
        return np.asarray(check_array(X) @ self.components_ + intercepts)

    def score(self, X: TableLike, y: object = None) -> float:
        """Measure how well each fifth of the series is predicted from the others.

        Parameters
        ----------
        X : DataFrame or array, n x N
        y : ignored

        Returns
        -------
        float
            Minus the mean absolute error, so that higher is better. Each series' errors are
            divided by its median absolute deviation in the training data.
        """
        check_is_fitted(self)
        panel = self._read(X, reset=False)
        folds = np.arange(panel.shape[1]) % _N_FOLDS
        errors = np.empty(panel.shape)
        for fold in np.unique(folds):
            hidden = folds == fold
            shown = panel.mask(np.broadcast_to(hidden, panel.shape))
            fitted = self.inverse_transform(self.results_.transform(shown).fillna(0.0))
            errors[:, hidden] = np.abs(panel.to_numpy() - fitted)[:, hidden]
        training = self.results_.model.endog
        spreads = (training - training.median()).abs().median()
        return -float(np.nanmean(errors / spreads.where(spreads > 0).to_numpy()))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that ``transform`` returns.

        Parameters
        ----------
        input_features : array of str, optional
            It is only checked against the names that ``fit`` saw.

        Returns
        -------
        array of str
            "F1", "F2", and so on.
        """
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # checks those names
        return self.results_.factors.columns.to_numpy(dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: TableLike, reset: bool, **limits: int) -> pd.DataFrame:
        """Return ``X`` validated, with its rows numbered afresh: resampling may repeat labels."""
        values = validate_data(
            self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan", **limits
        )
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))
