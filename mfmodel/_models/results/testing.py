"""Tests on the equations of a factor model's series."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._inference.joint import joint_test
from mfmodel._inference.sandwich import definite_inverses
from mfmodel._models.results.estimates import Estimates
from mfmodel._models.results.hypotheses import Hypothesis, TTest, WaldTest
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


class TestedEstimates(Estimates):
    """Estimates with tests of linear hypotheses."""

    def t_test(self, term: Any, unit: Hashable = None) -> TTest:
        """Test each restriction by itself, in one series or in each.

        Parameters
        ----------
        term : str, list, dict, array or (array, array)
            A column of ``params``, which is tested against zero; equations such as
            ``"mkt = 1, smb - hml = 0"``; or ``R`` or ``(R, q)`` for ``R b = q``.
        unit : label, optional
            The series. By default all.

        Returns
        -------
        TTest
            It has a row for each series, for each restriction if ``unit`` is given, or for each
            pair of them if there are several of both.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
        >>> results.t_test("F1 = F2").pvalue.shape
        (40,)
        """
        hypothesis = Hypothesis.read(term, self.params.columns)
        found, series = _Restricted(self, hypothesis), self._panel.data.table.columns
        variances = np.diagonal(found.covariances, axis1=1, axis2=2)
        errors = np.sqrt(np.maximum(variances, 0.0)) * found.sizes
        rows, labels = slice(None), series
        if unit is not None:
            rows, labels = (
                slice(first := self._position(unit), first + 1),
                pd.Index(hypothesis.labels),
            )
        elif len(hypothesis.labels) > 1:
            levels = [series.to_flat_index(), pd.Index(hypothesis.labels)]
            labels = pd.MultiIndex.from_product(levels, names=["series", "restriction"])
        null = np.broadcast_to(hypothesis.values, errors.shape)
        return TTest(
            str(hypothesis) + ("" if unit is None else f" in {name_some([unit])}"),
            pd.Series(found.effects[rows].ravel(), labels),
            *(values[rows].ravel() for values in (errors, null, found.df)),
        )

    def wald_test(self, term: Any, unit: Hashable = None) -> WaldTest:
        """Test restrictions jointly, in one series or in all at once.

        ``wald_test("Intercept")`` tests that all alphas are zero. There may be more series than
        periods.

        Parameters
        ----------
        term : str, list, dict, array or (array, array)
            As in :meth:`t_test`. Loadings can be tested in one series only.
        unit : label, optional
            The series. By default all.

        Returns
        -------
        WaldTest
            With ``statistic``, ``pvalue``, ``df_num`` and ``df_denom``.

        Examples
        --------
        >>> import mfmodel as mf
        >>> results = mf.ModalFactorModel(mf.simulate(60, 100).data + 0.5, 3).fit()
        >>> results.wald_test("Intercept").pvalue < 0.001
        True
        """
        hypothesis = Hypothesis.read(term, self.params.columns)
        hypothesis.refuse_redundancy()
        if unit is None:
            return self._test_all_series(hypothesis)
        found, row = _Restricted(self, hypothesis), self._position(unit)
        statistic, distances = np.nan, found.distances[row]
        if found.known[row]:
            statistic = (
                distances @ np.linalg.solve(found.covariances[row], distances) / len(distances)
            )
        title = f"{hypothesis} in {name_some([unit])}"
        return WaldTest(title, float(statistic), len(distances), float(found.df[row].min()))

    def _test_all_series(self, hypothesis: Hypothesis) -> WaldTest:
        if hypothesis.matrix[:, self._n_regressors :].any():
            raise ValueError(
                f"Cannot test {hypothesis} in all series: a factor is chosen to fit them, so it "
                "would always be significant. Pass unit= for one series, or see selection for the "
                "number of factors."
            )
        found, used = _Restricted(self, hypothesis), self._panel.usable.units
        tested, title = found.known[used], f"{hypothesis} in {found.known.sum():,} series"
        if not tested.all():
            failed = self._panel.data.table.columns[used[~tested]]
            warn(
                f"The test leaves out {count_of(len(failed), 'series')} without a standard error: "
                f"{name_some(failed)}.",
                InferenceWarning,
            )
        if not tested.any():
            return WaldTest(title, np.nan, np.nan, np.nan)
        contrasts = found.weights[used] @ self._panel.terms(self._params.shape[1])[0]
        with self._fit.threads():
            outcome = joint_test(self._fit.inference, contrasts, found.distances[used], tested)
        return WaldTest(title, *outcome)


class _Restricted:
    """The restrictions' left sides in each series; all but ``effects`` are over ``sizes``."""

    def __init__(self, estimates: Estimates, hypothesis: Hypothesis) -> None:
        panel, found, matrix = estimates._panel, estimates._covariances, hypothesis.matrix
        weights = matrix * estimates._sizes[:, None]
        self.sizes: FloatArray = np.abs(weights).max(axis=2)
        self.weights = weights = weights / self.sizes[..., None]
        # A term without a variance spoils only the restrictions that use it.
        covariances, used = panel.all_units(found.units), matrix != 0
        unknown = np.isnan(np.diagonal(covariances, axis1=1, axis2=2)) @ used.T
        self.covariances = weights @ np.nan_to_num(covariances) @ weights.swapaxes(1, 2)
        self.covariances[unknown] = np.nan
        self.effects = np.nan_to_num(estimates._params) @ matrix.T
        self.effects[np.isnan(estimates._params) @ used.T] = np.nan
        self.distances = (self.effects - hypothesis.values) / self.sizes
        self.df = np.where(used, panel.all_units(found.unit_df)[:, None], np.inf).min(axis=2)
        self.known = ~np.isnan(definite_inverses(np.nan_to_num(self.covariances))[:, 0, 0])
