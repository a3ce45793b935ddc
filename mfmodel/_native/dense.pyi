from mfmodel._util.types import FloatArray, IntArray

def balancing(
    design: FloatArray, period_weights: FloatArray, loadings: FloatArray, unit_weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the ``shift`` (k, r), ``turn`` and ``counterturn`` (r, r) that balance a fit.

    ``design`` (T, k + r) holds the shared regressors ``Z`` and the factors ``F``. ``shift`` is the
    weighted regression of ``F`` on ``Z``. With the weights as diagonal matrices ``Q`` and ``P``,
    the balanced ``G = (F - Z shift) turn`` and ``M = L counterturn`` satisfy::

        G M' = (F - Z shift) L',    G' Q G = M' P M = D

    ``D`` is diagonal, and its entries fall.
    """

class Posterior:
    """The variational posterior of the (n, r) ``rows`` x: the loadings, or the factors.

    Each row has a Student prior, written as a normal one with variances ``prior_j / tau_i``. It has
    ``counts_i`` observed cells and the noise scale ``scales_i``. Missing cells enter through their
    number alone, so nothing here passes over the panel.

    Attributes
    ----------
    precisions : (n,) array
        That of a row's cells together: ``counts_i * mean(other_scales^-2) / scales_i^2``.
    shares : (n,) array
        ``precisions / sum(precisions)``.
    power : (r,) array
        Each factor's weighted mean square, ``sum_i shares_i x_ij^2``.
    prior : (r,) array
        The prior's variances, from :meth:`learn`.
    totals : (r,) array
        The mean over the rows of their ridges, from :meth:`learn` or :meth:`penalise`.
    """

    precisions: FloatArray
    shares: FloatArray
    power: FloatArray
    prior: FloatArray
    totals: FloatArray

    def __init__(
        self, rows: FloatArray, counts: IntArray, scales: FloatArray, other_scales: FloatArray
    ) -> None: ...
    def learn(self, other: Posterior, variance: float, df: float) -> None:
        """Update the prior's variances given the rows, and then :meth:`penalise` with them.

        With ``v`` and ``tau`` as defined there, this is applied before and after an update of tau::

            prior_j = sum_i tau_i (x_ij^2 + v_ij) / sum_i tau_i
        """

    def penalise(self, prior: FloatArray, other: Posterior, variance: float, df: float) -> None:
        """Update each row's ridge on each factor, and its posterior variances ``v``.

        For errors of this ``variance``, and ``V_j`` the other side's ``sum_i shares_i v_ij``::

            tau_i = (df + r) / (df + sum_j (x_ij^2 + v_ij) / prior_j)
            ridge_ij = tau_i variance / prior_j + precisions_i V_j
            v_ij = variance / (ridge_ij + precisions_i other.power_j)
        """

    def row_penalties(self, totals: FloatArray) -> FloatArray:
        """Return each row's weight in the penalty: the mean over j of ``ridge_ij / totals_j``."""

    def retained(
        self,
        other: Posterior,
        by_row: FloatArray,
        by_factor: FloatArray,
        across: float,
        n_regressors: int,
        greatest: float,
    ) -> tuple[FloatArray, float]:
        """Return each row's ratio of a residual to its left-out error, and the mean of ``d_i``.

        The ratio is ``(1 - a_i) (1 - b_i)``. ``a_i`` is a cell's mean leverage in its own row's
        regression, which has ``d_i`` effective factors. ``b_i`` is its leverage in a typical
        regression of the other side. Each is capped at ``greatest``::

            I_ij = precisions_i other.power_j
            d_i = sum_j I_ij / (I_ij + by_row_i by_factor_j)
            a_i = (n_regressors + d_i) / counts_i

            G = sum_i shares_i x_i x_i' + across diag(by_factor)
            b_i = shares_i x_i' G^-1 x_i mean(counts) / counts_i

        So ``by_row_i by_factor_j`` is a row's ridge, and ``across by_factor_j`` that of a typical
        row of the other side, for each unit of its precision.
        """

class Anderson:
    """Anderson's (1965) extrapolation of a fixed-point iteration, from ``memory`` past changes."""

    def __init__(self, weights: FloatArray, memory: int) -> None: ...
    def extrapolate(self, point: FloatArray, image: FloatArray) -> FloatArray | None:
        """Return the next point to try, given that ``point`` led to ``image``; None at first.

        Let ``s = weights * (image - point)``. Let the columns of ``dS`` and ``dG`` be the latest
        changes in ``s`` and in the image from one call to the next. The result is ``image - dG c``,
        where ``c`` minimises ``|s - dS c|``.
        """

    def forget(self) -> None:
        """Discard the past changes, and keep the latest iterate only."""

def linked_products(
    correlations: FloatArray,
    variances: FloatArray,
    basis: FloatArray,
    threshold: float,
    ramp: float,
) -> FloatArray:
    """Return ``(correlations * weights) @ basis``, which thresholds the correlations smoothly.

    With ``t = |correlations| / sqrt(variances)``, in single or double precision::

        weights = clip((t - threshold) / ramp + 1/2, 0, 1)
    """

def definite_inverses(matrices: FloatArray, least: float) -> FloatArray:
    """Return the inverses of (n, p, p) symmetric matrices.

    An inverse is NaN if its matrix, scaled to a unit diagonal, has an eigenvalue of ``least`` or
    less.
    """
