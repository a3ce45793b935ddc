"""The wild bootstrap, which refits the panel after giving its residuals random signs."""

from dataclasses import replace

import numpy as np

from mfmodel._core.grams import roots
from mfmodel._core.identification import Identification, normalize
from mfmodel._core.problem import Estimate, fitted_values
from mfmodel._factor.covariance import tuning
from mfmodel._factor.covariance.covariances import Inference
from mfmodel._factor.rotation import Rotation
from mfmodel._runtime.threads import use_threads
from mfmodel._util.types import FloatArray


class Resampler:
    """Makes a bootstrap draw of the estimate from a seed.

    A bootstrap panel is ``fitted + sign * residual * inflation``. Each unit has its own signs,
    which stay the same over blocks of periods as long as the median unit's window. A change of sign
    keeps each cell's size, so heteroskedasticity, outliers and missing values stay in place.

    Independent signs cannot show errors that series share. So under ``cov_type="robust"``, what the
    sandwich finds of those is added to each draw as normal noise. So is the allowance for biases,
    which draws about the estimate cannot show.

    ``reported`` is the estimate as the user sees it, after any ``rotation``.
    """

    def __init__(
        self,
        inference: Inference,
        reported: Estimate,
        rotation: Rotation | None,
        n_threads: int | None,
    ) -> None:
        self._problem = inference.problem
        self._estimate = inference.estimate
        self._loss = inference.loss
        self._reported = reported
        self._rotation = rotation
        self._n_threads = n_threads
        self._block_length = int(np.median(inference.lags)) + 1
        self._time_ranks = np.argsort(np.argsort(inference.times))
        self._common = inference.common
        # The (T, r, r) roots of what dependence across series adds to the factors' covariances.
        self._dependence_roots = None
        if inference.cov_type == "robust":
            meats = inference.period_meats
            dependent = inference.sandwich.period_covariances(meats, inference.effect)
            independent = inference.sandwich.period_covariances(meats, None)
            self._dependence_roots = roots(dependent - independent)
        # The roots of the loadings' and the factors' squared biases.
        self._bias_roots = None
        biases = inference.biases
        if biases is not None:
            self._bias_roots = roots(biases.of_loadings()), roots(biases.of_factors())

    def __call__(self, seed: np.random.SeedSequence) -> Estimate:
        """Return a draw that is normalised, rotated and signed like the reported estimate."""
        rng = np.random.default_rng(seed)
        with use_threads(self._n_threads, self._problem.size):
            draw = self._refit(rng)
            if self._dependence_roots is not None:
                draw = replace(draw, factors=draw.factors + _noise(self._dependence_roots, rng))
            draw = normalize(self._problem, draw)
            if self._bias_roots is not None:
                of_loadings, of_factors = self._bias_roots
                loadings = draw.loadings + _noise(of_loadings, rng)
                factors = draw.factors + _noise(of_factors, rng)
                draw = replace(draw, factors=factors, loadings=loadings)
            if self._common is not None:
                draw = replace(draw, shared_slopes=draw.shared_slopes + self._common.draw(rng))
            if self._rotation is None:
                return Identification.by_sign(draw, self._reported).of_estimate(draw)
            identification = self._rotation.of(draw.loadings, like=self._reported.loadings)
            return self._rotation.with_exact_zeros(identification.of_estimate(draw))

    def _refit(self, rng: np.random.Generator) -> Estimate:
        """Return the fit to a bootstrap panel, with its factors aligned to the estimate's."""
        problem, estimate = self._problem, self._estimate
        offset = rng.integers(self._block_length)  # so that the blocks' edges differ between draws
        blocks = (self._time_ranks + offset) // self._block_length
        shape = (len(estimate.loadings), blocks.max() + 1)
        signs = 2 * rng.integers(2, size=shape, dtype=np.int8) - 1

        # Residuals are smaller than errors by the degrees of freedom that the fit used.
        n_parameters = estimate.coefficients().size + estimate.factors.size
        free_share = max(1 - n_parameters / problem.n_observed, tuning.LEAST_FREE_SHARE)
        inflation = 1 / np.sqrt(free_share)

        fitted = fitted_values(problem, estimate)
        values = fitted + (problem.values - fitted) * signs[:, blocks].T * inflation
        draw = normalize(problem, self._loss.refit_draw(problem.with_values(values), estimate))

        # The orthogonal Procrustes rotation brings the draw's factors nearest to the estimate's.
        left, _, right = np.linalg.svd(draw.factors.T @ estimate.factors)
        procrustes = left @ right
        return Identification(procrustes, procrustes).of_estimate(draw)


def _noise(covariance_roots: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return an (n, r) normal draw, whose rows have these (n, r, r) roots of their covariances."""
    shocks = rng.standard_normal((*covariance_roots.shape[:2], 1))
    return np.asarray((covariance_roots @ shocks)[..., 0])
