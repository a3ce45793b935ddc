"""The wild bootstrap: refit the panel with its residuals' signs drawn at random."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import roots
from mfmodel._core.identification import Identification, normalize
from mfmodel._core.problem import Estimate, fitted_values
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.covariances import Inference
from mfmodel._factor.rotation import Rotation
from mfmodel._runtime.threads import use_threads


class Resampler:
    """Makes one draw from a seed. Signs stay the same over the median unit's window.

    A sign change keeps each cell's size, so heteroskedasticity, outliers and holes stay in place.
    It cannot show errors that series share; what "robust" finds of those is added as normal noise.
    """

    def __init__(
        self,
        inference: Inference,
        shown: Estimate,
        rotation: Rotation | None,
        n_threads: int | None,
    ) -> None:
        self._problem, self._estimate, self._loss = (
            inference.problem,
            inference.estimate,
            inference.loss,
        )
        self._shown, self._rotation, self._n_threads = shown, rotation, n_threads
        self._block_length = int(np.median(inference.lags)) + 1
        self._ranks = np.argsort(np.argsort(inference.times))
        self._common, self._surplus = inference.common, None
        if inference.cov_type == "robust":
            sums, meat = inference.sandwich, inference.period_meats
            wide, narrow = (sums.period_covariances(meat, one) for one in (inference.effect, None))
            self._surplus = roots(wide - narrow)

    def __call__(self, seed: np.random.SeedSequence) -> Estimate:
        rng = np.random.default_rng(seed)
        with use_threads(self._n_threads, self._problem.size):
            draw = self._refit(rng)
            if self._surplus is not None:
                noise = self._surplus @ rng.standard_normal((*draw.factors.shape, 1))
                draw = replace(draw, factors=draw.factors + noise[..., 0])
            draw = normalize(self._problem, draw)
            if self._common is not None:
                draw = replace(draw, shared_slopes=draw.shared_slopes + self._common.draw(rng))
            if self._rotation is None:
                return Identification.by_sign(draw, self._shown).of_estimate(draw)
            move = self._rotation.of(draw.loadings, like=self._shown.loadings)
            return self._rotation.with_exact_zeros(move.of_estimate(draw))

    def _refit(self, rng: np.random.Generator) -> Estimate:
        """The optimum of a redrawn panel, with its factors as near as can be to the estimate's."""
        problem, estimate, length = self._problem, self._estimate, self._block_length
        blocks = (self._ranks + rng.integers(length)) // length
        size = len(estimate.loadings), blocks.max() + 1
        signs = 2 * rng.integers(2, size=size, dtype=np.int8) - 1
        # Residuals are smaller than errors by the degrees of freedom that the fit used.
        n_parameters = estimate.coefficients().size + estimate.factors.size
        inflation = 1 / np.sqrt(max(1 - n_parameters / problem.n_observed, tuning.LEAST_FREE_SHARE))
        fitted = fitted_values(problem, estimate)
        values = fitted + (problem.values - fitted) * signs[:, blocks].T * inflation
        draw = normalize(problem, self._loss.refit_draw(problem.with_values(values), estimate))
        left, _, right = np.linalg.svd(draw.factors.T @ estimate.factors)
        return Identification(left @ right, left @ right).of_estimate(draw)
