"""The covariance of a panel regression's terms, by its ``cov_type``."""

import numpy as np

from mfmodel._base.cov_options import CovOptions
from mfmodel._core.hac import long_run_products
from mfmodel._regression import tuning
from mfmodel._regression.covariance.pooled import PooledInference, two_way
from mfmodel._regression.panel import PooledPanel
from mfmodel._util.types import FloatArray, IntArray


class PooledVariance:
    """``terms`` takes the problem's slopes to the user's, each over its size.

    Attributes
    ----------
    covariance : (K, K) array
    df : (K,) array
    support : (K,) array
        The effective number of clusters, windows or cells on which each term rests.
    """

    def __init__(
        self,
        panel: PooledPanel,
        inference: PooledInference,
        terms: FloatArray,
        options: CovOptions,
        df_resid: int,
    ) -> None:
        self.inference, self.terms, self.options = inference, terms, options
        self.information = inference.information(terms)
        self._factor = panel.usable.n_cells / df_resid
        # Leverages make up for that factor to first order. A kernel with few cells for each
        # parameter overfits by more, and keeps the rest.
        modal = inference.optimum.pilot is not None
        self._remainder = self._factor - 1 + 1 / self._factor if modal else 1.0
        if options.cov_type == "clustered":
            found = self._clustered(cluster_codes(panel, inference, options), df_resid)
        elif options.cov_type == "driscoll-kraay":
            found = self._driscoll_kraay(options.maxlags or 0)
        else:
            found = inference.robust() if options.cov_type == "robust" else inference.unadjusted()
            self.support = 1 / np.sum(self.information**2, axis=(1, 2))
            found, self.df = found * self._factor, np.full(len(terms), float(df_resid))
        self.covariance: FloatArray = terms @ found @ terms.T

    def _clustered(self, clusterings: list[IntArray], df_resid: int) -> FloatArray:
        inference, problem = self.inference, self.inference.optimum.problem
        n_clusters = min(int(one.max()) + 1 for one in clusterings)
        if n_clusters < 2:
            raise ValueError(
                "Clustered standard errors need at least two clusters. Give finer groups."
            )
        # Of two ways, one that can measure nothing leaves it to the other.
        supports = np.array(
            [inference.support(self.terms, self.information, one) for one in clusterings]
        )
        self.support = np.where(
            supports.min(axis=0) < tuning.LONE_CLUSTER, supports.max(axis=0), supports.min(axis=0)
        )
        self.df = self.support - 1
        adjusted = not inference.is_ordinary or self.support.min() < tuning.TOO_FEW_FOR_TEXTBOOK
        if inference.is_ordinary:
            self.df = np.where(self.support < tuning.FEW_CLUSTERS, self.df, n_clusters - 1.0)
        factor = self._factor
        # As in linearmodels, effects that lie within the clusters cost no degrees of freedom.
        sides = bool(problem.shared.size), problem.time_effects
        if sum(sides) == 1 and any(one.shape[sides.index(True)] == 1 for one in clusterings):
            has_mean = len(self.terms) > len(problem.pooled)
            factor = problem.n_observed / (df_resid + problem.n_effects(0) - has_mean)
        factor = self._remainder if adjusted else factor
        found = [factor * (sums := inference.sums(one, adjusted)) @ sums.T for one in clusterings]
        if len(found) == 1:
            return found[0]
        return two_way(
            found[0],
            found[1],
            inference.robust() * (self._factor if adjusted else factor),
            self.terms,
        )

    def _driscoll_kraay(self, maxlags: int) -> FloatArray:
        """Bartlett's window leaves about ``1.5 n / (lags + 1)`` degrees of freedom."""
        inference = self.inference
        self.support = inference.support(self.terms, self.information, inference.periods)
        self.df = np.maximum((self.support - 1) * min(1.5 / (maxlags + 1), 1.0), 1.0)
        adjusted = not inference.is_ordinary
        sums = inference.sums(inference.periods, adjusted)
        return long_run_products(sums.T, inference.periods[:, 0], maxlags) * (
            self._remainder if adjusted else self._factor
        )


def cluster_codes(
    panel: PooledPanel, inference: PooledInference, options: CovOptions
) -> list[IntArray]:
    """One or two numberings of the usable cells."""
    if options.groups is None:
        sides = {"time": [inference.periods], "both": [inference.units, inference.periods]}
        return sides.get(options.clusters, [inference.units])
    groups = options.groups[..., panel.usable.units]
    if groups.ndim == 2:
        groups, seen = groups[panel.usable.periods], panel.problem.observed
        groups = np.where(seen, groups, groups[seen][0])
        first = groups[np.arange(len(groups)), seen.argmax(axis=1), None]
        groups = first if (groups == first)[seen].all() else groups
    return [np.unique(groups, return_inverse=True)[1].reshape(np.atleast_2d(groups).shape)]
