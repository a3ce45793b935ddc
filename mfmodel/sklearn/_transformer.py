"""The transformer. It uses the public interface only."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

import mfmodel as mf
from mfmodel._util.messages import warn
from mfmodel._util.types import FloatArray

_N_FOLDS = 5
_OF_FIT = ("tol", "maxiter", "n_threads")


class FactorTransformer(TransformerMixin, BaseEstimator):
    """Replace a panel's series by its modal factors. Rows are periods, and NaN is a missing cell.

    Parameters
    ----------
    n_factors : int or str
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

    Examples
    --------
    >>> import mfmodel as mf
    >>> from mfmodel.sklearn import FactorTransformer
    >>> FactorTransformer().fit_transform(mf.simulate(100, 60, missing=0.1).data).shape
    (100, 3)
    """

    def __init__(
        self,
        n_factors: int | str = "auto",
        *,
        intercept: bool = True,
        standardize: bool | str = True,
        bandwidth: float | str = "auto",
        kernel: str = "gaussian",
        scale: str = "auto",
        shrinkage: bool | str = "auto",
        max_factors: int | None = None,
        tol: float = 1e-8,
        maxiter: int = 1000,
        n_threads: int | None = None,
    ) -> None:
        self.n_factors, self.max_factors = n_factors, max_factors
        self.intercept, self.standardize = intercept, standardize
        self.bandwidth, self.kernel, self.scale, self.shrinkage = (
            bandwidth,
            kernel,
            scale,
            shrinkage,
        )
        self.tol, self.maxiter, self.n_threads = tol, maxiter, n_threads

    def fit(self, X: Any, y: Any = None) -> "FactorTransformer":
        """Fit the model to the rows of ``X``; ``y`` is ignored."""
        panel = self._read(X, reset=True, ensure_min_samples=3, ensure_min_features=2)
        settings = self.get_params()
        options = {name: settings.pop(name) for name in _OF_FIT}
        results = mf.ModalFactorModel(panel, **settings).fit(**options)
        if not results.n_factors and isinstance(self.n_factors, str):
            warn(
                f"n_factors={self.n_factors!r} found no factor; one is kept.",
                mf.SpecificationWarning,
            )
            results = mf.ModalFactorModel(panel, **settings | {"n_factors": 1}).fit(**options)
        self.results_, self.n_factors_, self.n_iter_ = results, results.n_factors, results.n_iter
        self.components_ = results.loadings.fillna(0.0).to_numpy().T
        return self

    def transform(self, X: Any) -> FloatArray:
        """Each row's factors. A row with too few values gets zeros, their mean, and a warning."""
        check_is_fitted(self)
        return np.array(self.results_.transform(self._read(X, reset=False)).fillna(0.0))

    def inverse_transform(self, X: Any) -> FloatArray:
        """The series' fitted values at the factors ``X``.

        A constant series has its value, and any other that was left out has NaN.
        """
        check_is_fitted(self)
        seen = self.results_.model.endog
        constants = seen.max().where(np.isclose(seen.min(), seen.max(), 1e-12, 0.0))
        levels = self.results_.intercepts.fillna(constants).to_numpy()
        return np.asarray(check_array(X) @ self.components_ + levels)

    def score(self, X: Any, y: Any = None) -> float:
        """How well the other series predict each fifth of them; higher is better.

        It is minus the mean absolute error, over each series' median absolute deviation in the fit.
        """
        check_is_fitted(self)
        panel, seen = self._read(X, reset=False), self.results_.model.endog
        folds = np.arange(panel.shape[1]) % _N_FOLDS
        errors = np.empty(panel.shape)
        for fold in np.unique(folds):
            shown = panel.mask(np.broadcast_to(folds == fold, panel.shape))
            fitted = self.inverse_transform(self.results_.transform(shown).fillna(0.0))
            errors[:, folds == fold] = np.abs(panel.to_numpy() - fitted)[:, folds == fold]
        spreads = (seen - seen.median()).abs().median()
        return -float(np.nanmean(errors / spreads.where(spreads > 0).to_numpy()))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """``F1``, ``F2``, and so on."""
        check_is_fitted(self)
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)  # checks the names given
        return self.results_.factors.columns.to_numpy(dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any, reset: bool, **limits: int) -> pd.DataFrame:
        """Rows are numbered afresh, since resampling may repeat their labels."""
        values = validate_data(
            self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan", **limits
        )
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", None))
