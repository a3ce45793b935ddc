"""The covariance of a panel regression's terms and their degrees of freedom, by ``cov_type``."""

from typing import NamedTuple

import numpy as np

from mfmodel._base.cov_options import CovOptions
from mfmodel._core.hac import long_run_products
from mfmodel._regression import tuning
from mfmodel._regression.covariance.pooled import PooledInference, two_way_covariance
from mfmodel._regression.panel import PooledPanel
from mfmodel._util.types import FloatArray, IntArray

# Bartlett's window with L lags leaves about 1.5 n / (L + 1) degrees of freedom of n periods.
_BARTLETT_DF = 1.5


class _SlopeCovariance(NamedTuple):
    """The covariance of the problem's own slopes, with each term's ``df`` and ``support``."""

    matrix: FloatArray
    df: FloatArray
    support: FloatArray


class PooledVariance:
    """The covariance that the ``options`` ask for, with its small-sample factor.

    Attributes
    ----------
    covariance : (K, K) array
        That of the user's terms, each over its size.
    df : (K,) array
        The degrees of freedom of each term's t test.
    support : (K,) array
        The effective number of clusters, periods or cells on which each term rests.
    information : (K, T, N) array
        Each cell's share of each term's variance.
    """

    def __init__(
        self,
        panel: PooledPanel,
        inference: PooledInference,
        terms: FloatArray,
        options: CovOptions,
        df_resid: int,
    ) -> None:
        self.inference = inference
        self.terms = terms
        self.options = options
        self.information = inference.information(terms)
        self._panel = panel
        self._df_resid = df_resid

        # The usual small-sample factor is f = n / df_resid. Corrections for leverage take its
        # place to first order. A kernel with few cells for each parameter overfits by more, and
        # keeps f - 1 + 1 / f, which is one to first order.
        self._df_factor = panel.usable.n_cells / df_resid
        self._factor_after_leverage = 1.0
        if inference.optimum.is_modal:
            self._factor_after_leverage = self._df_factor - 1 + 1 / self._df_factor

        if options.cov_type == "clustered":
            of_slopes = self._clustered(cluster_codes(panel, inference, options))
        elif options.cov_type == "driscoll-kraay":
            of_slopes = self._driscoll_kraay(options.maxlags or 0)
        else:
            of_slopes = self._independent(robust=options.cov_type == "robust")
        self.covariance: FloatArray = terms @ of_slopes.matrix @ terms.T
        self.df = of_slopes.df
        self.support = of_slopes.support

    def _independent(self, robust: bool) -> _SlopeCovariance:
        """Return the covariance for independent errors, which if ``robust`` may be unlike."""
        matrix = self.inference.robust() if robust else self.inference.unadjusted()
        return _SlopeCovariance(
            matrix=matrix * self._df_factor,
            df=np.full(len(self.terms), float(self._df_resid)),
            support=1 / np.sum(self.information**2, axis=(1, 2)),
        )

    def _clustered(self, clusterings: list[IntArray]) -> _SlopeCovariance:
        """Return ``sum_g u_g u_g'`` times a small-sample factor, for one clustering or two.

        The degrees of freedom are the effective clusters less one. Ordinary least squares has the
        textbook's sums, unless some term rests on very few clusters, and the textbook's degrees of
        freedom for each term that rests on many.
        """
        inference = self.inference
        n_clusters = min(int(clusters.max()) + 1 for clusters in clusterings)
        if n_clusters < 2:
            raise ValueError(
                "Clustered standard errors need at least two clusters. Give finer groups."
            )
        supports = [
            inference.support(self.terms, self.information, clusters) for clusters in clusterings
        ]
        # Of two clusterings the smaller counts, unless it can measure nothing.
        fewest = np.min(supports, axis=0)
        support = np.where(fewest < tuning.LONE_CLUSTER, np.max(supports, axis=0), fewest)
        df = support - 1
        if inference.is_ordinary:
            df = np.where(support < tuning.FEW_CLUSTERS, df, n_clusters - 1.0)

        adjusted = not inference.is_ordinary or support.min() < tuning.TOO_FEW_FOR_TEXTBOOK
        factor = self._factor_after_leverage if adjusted else self._textbook_factor(clusterings)
        matrices = []
        for clusters in clusterings:
            sums = inference.sums(clusters, adjusted)
            matrices.append(factor * sums @ sums.T)
        if len(matrices) == 1:
            return _SlopeCovariance(matrices[0], df, support)

        by_unit, by_period = matrices
        by_cell = inference.robust() * (self._df_factor if adjusted else factor)
        matrix = two_way_covariance(by_unit, by_period, by_cell, self.terms)
        return _SlopeCovariance(matrix, df, support)

    def _textbook_factor(self, clusterings: list[IntArray]) -> float:
        """Return ``n / df`` for the textbook's clustered covariance.

        As in linearmodels, one-way effects that lie within the clusters cost no degrees of freedom.
        """
        problem = self.inference.optimum.problem
        has_entity_effects = bool(problem.shared.size)
        if has_entity_effects == problem.time_effects:  # both or neither
            return self._df_factor
        # Clusters of whole units are (1, N), and those of whole periods are (T, 1).
        spanned_axis = 0 if has_entity_effects else 1
        if all(clusters.shape[spanned_axis] != 1 for clusters in clusterings):
            return self._df_factor
        df = self._df_resid + problem.n_effects(0) - int(self._panel.has_mean)
        return problem.n_observed / df

    def _driscoll_kraay(self, maxlags: int) -> _SlopeCovariance:
        """Return the covariance of Driscoll and Kraay (1998), with ``L = maxlags``.

        That is ``sum_ts max(1 - |t - s| / (L + 1), 0) u_t u_s'`` times a small-sample factor, where
        ``u_t`` is period t's influence.
        """
        inference = self.inference
        periods = inference.period_clusters
        support = inference.support(self.terms, self.information, periods)
        df_per_period = min(_BARTLETT_DF / (maxlags + 1), 1.0)
        df = np.maximum((support - 1) * df_per_period, 1.0)

        adjusted = not inference.is_ordinary
        factor = self._factor_after_leverage if adjusted else self._df_factor
        sums = inference.sums(periods, adjusted)
        matrix = long_run_products(sums.T, periods[:, 0], maxlags) * factor
        return _SlopeCovariance(matrix, df, support)


def cluster_codes(
    panel: PooledPanel, inference: PooledInference, options: CovOptions
) -> list[IntArray]:
    """Return the clustering that the options name; for "both", those by unit and by period.

    A clustering numbers the usable cells from zero, and is (1, N), (T, 1) or (T, N).
    """
    if options.groups is None:
        if options.clusters == "both":
            return [inference.unit_clusters, inference.period_clusters]
        if options.clusters == "time":
            return [inference.period_clusters]
        return [inference.unit_clusters]

    groups = options.groups[..., panel.usable.units]
    if groups.ndim == 2:  # a group for each cell
        observed = panel.problem.observed
        groups = groups[panel.usable.periods]
        # Missing cells join some observed cell's group, so that they make no cluster of their own.
        groups = np.where(observed, groups, groups[observed][0])
        first_in_period = groups[np.arange(len(groups)), observed.argmax(axis=1), None]
        if (groups == first_in_period)[observed].all():  # the groups are of whole periods
            groups = first_in_period
    _, codes = np.unique(groups, return_inverse=True)
    return [codes.reshape(np.atleast_2d(groups).shape)]
