from mfmodel._util.types import FloatArray, IntArray

def balancing(
    design: FloatArray, period_weights: FloatArray, loadings: FloatArray, unit_weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A ``shift`` (k, r), ``turn`` and ``counterturn`` (r, r) for the (T, k + r) ``design``.

    The factors less ``shared @ shift`` are orthogonal to the k shared regressors. Turned, they
    and the counterturned loadings have one diagonal matrix of products, whose entries fall. All
    products are weighted.
    """

class Posterior:
    """The (n, r) rows of the loadings or of the factors, with what their cells say of them.

    Holes enter through their number alone, so nothing here passes over the panel.
    """

    precisions: FloatArray  # (n) of each row's cells together
    shares: FloatArray  # (n) of the precisions' sum
    power: FloatArray  # (r) of each factor, as the other side meets it
    prior: FloatArray  # (r) variances, from `learn`
    totals: FloatArray  # (r) the rows' mean penalty, from `learn` or `penalise`

    def __init__(
        self, rows: FloatArray, counts: IntArray, scales: FloatArray, other_scales: FloatArray
    ) -> None: ...
    def learn(self, other: Posterior, variance: float, df: float) -> None:
        """One sweep: the prior's variances given the rows, then the rows' given the prior."""

    def penalise(self, prior: FloatArray, other: Posterior, variance: float, df: float) -> None:
        """Find each row's penalty on each factor, for errors of this variance."""

    def row_penalties(self, totals: FloatArray) -> FloatArray:
        """Each row's mean of its penalties over the factors' ``totals``."""

    def retained(
        self,
        other: Posterior,
        by_row: FloatArray,
        by_factor: FloatArray,
        across: float,
        n_regressors: int,
        greatest: float,
    ) -> tuple[FloatArray, float]:
        """A residual over its left-out error for each row, and the rows' mean free factors.

        That ratio is the product of one less each of its two leverages, neither above ``greatest``.
        A row's penalties are ``by_row * by_factor``. Those of a typical row of the other side are
        ``across * by_factor``, for each unit of its precision.
        """

class Anderson:
    """Combines the latest iterates into the point whose own weighted step should be shortest."""

    def __init__(self, weights: FloatArray, memory: int) -> None: ...
    def extrapolate(self, point: FloatArray, image: FloatArray) -> FloatArray | None:
        """The next point to try, given that ``point`` led to ``image``; None the first time."""

    def forget(self) -> None:
        """Keep the latest iterate only."""

def linked_products(
    correlations: FloatArray,
    variances: FloatArray,
    basis: FloatArray,
    threshold: float,
    ramp: float,
) -> FloatArray:
    """``(correlations * weights) @ basis``, for single or double precision.

    A weight rises from zero to one as its t statistic crosses ``threshold``, over ``ramp``.
    """

def definite_inverses(matrices: FloatArray, least: float) -> FloatArray:
    """NaN for a matrix that, with ones on its diagonal, has an eigenvalue of ``least`` or less."""
