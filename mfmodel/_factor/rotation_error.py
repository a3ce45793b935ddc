"""The error of a rotation that is found from estimated loadings, by the delta method.

Let ``L`` and ``F`` be the true rotated loadings and factors, and let ``e_i`` and ``u_t`` be the
errors of their estimates if the rotation were given. The rotation is found from ``L + E``, and so
is off by an (r, r) matrix ``I + A``. To first order, the rotated estimates are

    l_i + e_i + A' l_i    and    f_t + u_t - A f_t,    with    A = sum_i J_i e_i.

The derivatives ``J`` are an (N, r, r, r) array: ``J[i, a, b, c]`` is that of ``A[a, b]`` in
``e_i[c]``. The errors of different series' loadings, and of the factors, count as independent.
"""

from dataclasses import dataclass

import numpy as np

from mfmodel._core.grams import flat, outer
from mfmodel._core.problem import Estimate
from mfmodel._factor.covariance.covariances import Covariances
from mfmodel._factor.rotation import PROMAX_POWER, Rotation, varimax
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class RotationError:
    """The matrix ``A``, as a linear function of the errors of the n series that set the rotation.

    Attributes
    ----------
    units : (n,) array
        The positions of those series.
    derivatives : (n, r, r, r) array
        Their ``J_i``, for standardised loadings.
    covariance : (r, r, r, r) array
        ``Cov(A[a, b], A[c, d])``, which is ``sum_i J_i V_i J_i'``. It is NaN if it is unknown.
    shares : (n,) array
        Each series' share in the sum of the variances of ``A``.
    """

    units: IntArray
    derivatives: FloatArray
    covariance: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, rotation: Rotation, estimate: Estimate, variances: FloatArray) -> "RotationError":
        """Return the error in a rotated ``estimate``, whose loadings have (N, r, r) ``V_i``."""
        n_units, n_factors = estimate.loadings.shape
        size = np.abs(estimate.loadings).max() or 1.0  # fourth powers must not overflow
        loadings = estimate.loadings / size
        variances = variances / size / size
        if isinstance(rotation.how, str):
            units = np.arange(n_units)
            variances = _with_unknown_as_typical(variances)
            if rotation.how == "varimax":
                derivatives = _varimax_derivatives(loadings, variances)
            else:
                derivatives = _promax_derivatives(loadings, estimate.factors, variances)
        else:
            units = np.array(rotation.how[:-1])  # the last series sets only a sign
            variances = variances[units]
            derivatives = _triangle_derivatives(loadings[units])
        jacobians = derivatives.reshape(len(units), n_factors**2, n_factors)
        products = jacobians @ variances
        covariance = np.tensordot(products, jacobians, axes=([0, 2], [0, 2]))
        traces = np.einsum("ikc,ikc->i", products, jacobians)
        shares = traces / (traces.sum() or 1.0)
        return cls(units, derivatives / size, covariance.reshape((n_factors,) * 4), shares)

    @property
    def largest_bse(self) -> float:
        """The largest standard error in ``A``. For an orthogonal rotation, it is in radians."""
        return float(np.sqrt(np.einsum("abab->ab", self.covariance).max()))

    def added_to(self, fixed: Covariances, estimate: Estimate, ratios: FloatArray) -> Covariances:
        """Return the covariances that count this error, from those at a ``fixed`` rotation.

            Var(l_i) = V_i + Var(A' l_i) + Cov(A' l_i, e_i) + Cov(e_i, A' l_i)
            Var(f_t) = V_t + Var(A f_t)

        ``ratios`` (N, 1) take each unit's loadings, as ``fixed`` measures them, to standard units.
        """
        n_factors = estimate.n_factors
        terms = slice(fixed.units.shape[1] - n_factors, None)
        of_loadings = _variances_of_products(self.covariance, estimate.loadings / ratios)
        of_factors = _variances_of_products(self.covariance.transpose(1, 0, 3, 2), estimate.factors)

        # A series that helps to set the rotation moves its own loadings by feedback @ e_i.
        feedback = np.einsum("ia,iabc->ibc", estimate.loadings[self.units], self.derivatives)
        crossed = feedback @ fixed.units[self.units, terms]
        units = fixed.units.copy()
        units[:, terms, terms] += of_loadings
        units[self.units, terms] += crossed
        units[self.units, :, terms] += crossed.swapaxes(1, 2)

        own_df = fixed.unit_df[:, terms].min(axis=1)  # a rotated loading mixes all of the series'
        inverse_df = float(np.sum(self.shares**2 / own_df[self.units]))
        unit_df = fixed.unit_df.copy()
        own = fixed.units[:, terms, terms]
        unit_df[:, terms] = _satterthwaite(own, own_df, of_loadings, inverse_df)
        factor_df = _satterthwaite(fixed.periods, fixed.period_df, of_factors, inverse_df)
        return Covariances(units, fixed.periods + of_factors, unit_df, factor_df.min(axis=1))


def _triangle_derivatives(named: FloatArray) -> FloatArray:
    """Return ``J`` for the first r - 1 named series, from their (r - 1, r) loadings.

    The condition for the factors j < k is that series j has no loading on factor k.
    """
    n_named, n_factors = named.shape
    first, second = np.triu_indices(n_factors, 1)
    gradients = np.zeros((n_named, len(first), n_factors))
    gradients[first, np.arange(len(first)), second] = 1.0
    return _orthogonal_derivatives(named, gradients)


def _varimax_derivatives(loadings: FloatArray, variances: FloatArray) -> FloatArray:
    """Return ``J`` at varimax loadings, whose covariances are ``variances``.

    With rows of length 1, and a pair of columns written as ``z = x + iy``, the pair's condition is
    ``Im(mean(z^4) - mean(z^2)^2) = 0``. Its gradient in a row's (x, y) is proportional to
    ``(Im w, Re w)``, where ``w = z^3 - mean(z^2) z``.
    """
    from scipy.special import exprel

    n_units, n_factors = loadings.shape
    lengths = np.linalg.norm(loadings, axis=1)
    nonzero = lengths > 0
    lengths[~nonzero] = np.inf  # varimax leaves such a row out
    rows = loadings / lengths[:, None]
    first, second = np.triu_indices(n_factors, 1)
    pairs = np.arange(len(first))
    z = rows[:, first] + 1j * rows[:, second]
    w = z**3 - np.sum(z**2, axis=0) / max(nonzero.sum(), 1) * z
    gradients = np.zeros((n_units, len(pairs), n_factors))
    gradients[:, pairs, first] = w.imag
    gradients[:, pairs, second] = w.real

    # The derivative of l / |l| is (I - u u') / |l|, where u is the row of length 1.
    across = np.eye(n_factors) - rows[:, :, None] * rows[:, None, :]
    derivatives = _orthogonal_derivatives(loadings, gradients @ across / lengths[:, None, None])

    # A row enters through sin(4 angle), which is bounded, while its derivative grows without bound
    # as the row shortens. If the angle's error is normal with variance s^2, then on average over
    # angles the sine has (1 - exp(-16 s^2)) / (16 s^2) of the variance that its derivative implies.
    angle_variances = np.einsum("iab,iab->i", across, variances) / (n_factors - 1) / lengths**2
    damping = np.sqrt(exprel(-16 * angle_variances))
    return np.asarray(derivatives * damping[:, None, None, None])


def _orthogonal_derivatives(loadings: FloatArray, gradients: FloatArray) -> FloatArray:
    """Return ``J`` for an orthogonal rotation that meets one condition for each pair of factors.

    ``gradients`` (n, pairs, r) are those of the conditions in the (n, r) ``loadings``. ``A`` is
    skew, with an angle for each pair. The conditions must hold at ``L + E + L A``, so

        angles = -H^-1 sum_i gradients_i e_i,

    where ``H`` holds the conditions' derivatives in the angles. If it is singular, ``J`` is NaN.
    """
    n_units, n_factors = loadings.shape
    first, second = np.triu_indices(n_factors, 1)
    in_entries = np.tensordot(loadings, gradients, axes=(0, 0)).swapaxes(0, 1)
    in_angles = in_entries[:, first, second] - in_entries[:, second, first]
    derivatives = np.zeros((n_units, n_factors, n_factors, n_factors))
    if np.linalg.matrix_rank(in_angles) < len(first):
        return np.full_like(derivatives, np.nan)
    angles = -np.linalg.inv(in_angles) @ gradients
    derivatives[:, first, second] = angles
    derivatives[:, second, first] = -angles
    return derivatives


def _promax_derivatives(
    loadings: FloatArray, factors: FloatArray, variances: FloatArray
) -> FloatArray:
    """Return ``J`` at promax ``loadings``, which are ``M W`` for the varimax loadings ``M``.

    Up to its columns' scales, ``W`` is ``U = (M'M)^-1 M'Q``, where ``Q = sign(M) |M|^4``. So

        dM = E W^-1 + M B,                           where B is the varimax rotation's error,
        dU = (M'M)^-1 (dM' (Q - M U) + M' (dQ - dM U)),
        A  = W^-1 (B + dU U^-1) W + D.

    The diagonal ``D`` keeps the factors' variances at 1: it makes ``diag(A F'F / T)`` zero.
    """
    correlations = factors.T @ factors / len(factors)
    uncorrelated = loadings @ np.linalg.cholesky(correlations)
    left, singular_values, _ = np.linalg.svd(uncorrelated, full_matrices=False)
    principal = left * singular_values  # from another start, varimax could find another maximum
    simple = principal @ varimax(principal)  # M
    oblique = np.linalg.lstsq(simple, loadings, rcond=None)[0]  # W
    back = np.linalg.inv(oblique)
    of_varimax = _varimax_derivatives(simple, back.T @ variances @ back)

    powers = np.abs(simple) ** (PROMAX_POWER - 1)
    target = simple * powers  # Q
    inverse_gram = np.linalg.inv(simple.T @ simple)
    weights = simple @ inverse_gram
    fitted = weights.T @ target  # U
    identity = np.eye(len(oblique))
    residual_slopes = PROMAX_POWER * powers[:, :, None] * identity - fitted.T  # of Q - M U in M
    of_fitted = np.einsum("ac,ib->iabc", inverse_gram, target - simple @ fitted)
    of_fitted += weights[:, :, None, None] * residual_slopes[:, None]
    in_varimax_error = np.einsum("iabc,id->abdc", of_fitted, simple, optimize=True)
    of_fitted += np.einsum("abde,idec->iabc", in_varimax_error, of_varimax, optimize=True)

    of_both = of_varimax + np.linalg.inv(fitted).T @ of_fitted  # B + dU U^-1
    derivatives = np.einsum("ad,idef,eb,cf->iabc", back, of_both, oblique, back, optimize=True)
    diagonal = np.arange(len(oblique))
    derivatives[:, diagonal, diagonal] -= np.einsum("iabc,ba->iac", derivatives, correlations)
    return np.asarray(derivatives)


def _with_unknown_as_typical(variances: FloatArray) -> FloatArray:
    """Return the (N, r, r) covariances with the others' mean in place of any that is NaN.

    One series of many has a small part in the rotation, and must not cost all their errors.
    """
    known = ~np.isnan(variances.sum(axis=(1, 2)))
    if not known.any():
        return variances
    return np.where(known[:, None, None], variances, variances[known].mean(axis=0))


def _variances_of_products(covariance: FloatArray, rows: FloatArray) -> FloatArray:
    """Return the (n, r, r) ``Var(A' x)`` for each of the (n, r) ``rows`` x."""
    n_factors = rows.shape[1]
    by_pairs = covariance.transpose(0, 2, 1, 3).reshape(n_factors**2, n_factors, n_factors)
    return np.asarray(outer(rows) @ flat(by_pairs)).reshape(-1, n_factors, n_factors)


def _satterthwaite(
    own: FloatArray, own_df: FloatArray, added: FloatArray, inverse_added_df: float
) -> FloatArray:
    """Return the (n, r) degrees of freedom of the variances in the (n, r, r) ``own + added``.

    If ``added`` has the share u of a variance, ``1 / df = (1 - u)^2 / own_df + u^2 / added_df``.
    """
    own_variances = np.diagonal(own, axis1=1, axis2=2)
    added_variances = np.diagonal(added, axis1=1, axis2=2)
    share = added_variances / np.maximum(own_variances + added_variances, np.finfo(float).tiny)
    return np.asarray(1 / ((1 - share) ** 2 / own_df[:, None] + share**2 * inverse_added_df))
