"""Several fits side by side."""

from collections.abc import Mapping
from typing import Any, overload

import numpy as np
import pandas as pd

from mfmodel._factor.results import FactorResults
from mfmodel._output.report.summary import Reported, Summary
from mfmodel._regression.results import InteractiveEffectsResults
from mfmodel._tools.regression_table import RegressionComparison
from mfmodel._tools.simulation.accuracy import trace_ratio
from mfmodel._treatment.results import TreatmentEffectResults
from mfmodel._util.messages import DataWarning, count_of, name_some, warn

_KINDS = {
    FactorResults: "factor models",
    InteractiveEffectsResults: "panel regressions",
    TreatmentEffectResults: "treatment effects",
}


class FactorComparison(Reported):
    """What :func:`mfmodel.compare` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each fit: its ``model``, ``n_factors`` and ``nobs``, whether it ``converged``,
        and the root mean square (``rmse``), mean (``mae``) and median (``medae``) of its absolute
        residuals. Each of those three is the median over the series, in the data's units.
    spanned : DataFrame
        The share of the row's factors' variance that the column's factors span, from 0 to 1;
        NaN for a row without factors.
    """

    def __init__(self, table: pd.DataFrame, spanned: pd.DataFrame, n_periods: int) -> None:
        self.table = table
        self.spanned = spanned
        self._n_periods = n_periods

    def summary(self) -> Summary:
        """Report the comparison.

        Returns
        -------
        Summary
            ``table`` and ``spanned``, to print or export.
        """
        title = "Share of the row's factors that the column's span"
        note = "rmse, mae and medae measure each series' residuals; their medians are shown."
        return Summary(
            "Comparison of factor models",
            {"Fits": len(self.table), "Shared periods": f"{self._n_periods:,}"},
            {"Fits": self.table, title: self.spanned},
            [note],
            formats={title: ".3f"},
        )


@overload
def compare(fits: Mapping[str, FactorResults]) -> FactorComparison: ...
@overload
def compare(
    fits: Mapping[str, InteractiveEffectsResults] | Mapping[str, TreatmentEffectResults],
) -> RegressionComparison: ...
def compare(fits: Mapping[str, Any]) -> FactorComparison | RegressionComparison:
    """Put fits side by side, with the share of each one's factor space that the others span.

    Parameters
    ----------
    fits : dict
        Maps names to the results of two or more factor models. Their factors are matched by
        period, and centred on the periods that all share. The series may differ. Panel
        regressions, or treatment effects, are set in a table of estimates, one column each.

    Returns
    -------
    FactorComparison or RegressionComparison
        With ``table`` and ``summary()``; the first also has ``spanned`` (fits x fits).

    Warns
    -----
    DataWarning
        If some fit lacks the factors of periods that another has. Those periods are left out.

    Examples
    --------
    >>> import mfmodel as mf
    >>> data = mf.simulate(100, 80, errors="t3").data
    >>> mode, mean = mf.ModalFactorModel(data, 3).fit(), mf.PrincipalFactorModel(data, 1).fit()
    >>> spanned = mf.compare({"mode": mode, "mean": mean}).spanned
    >>> bool(spanned.loc["mean", "mode"] > 0.9), bool(spanned.loc["mode", "mean"] < 0.4)
    (True, True)
    """
    _check_fits(fits)
    if not isinstance(next(iter(fits.values())), FactorResults):
        return RegressionComparison(fits)
    factors = _on_shared_periods({name: fit.factors for name, fit in fits.items()})
    shares = [
        [trace_ratio(basis, target) if target.shape[1] else np.nan for basis in factors]
        for target in factors
    ]
    names = pd.Index(list(fits), tupleize_cols=False)
    table = pd.DataFrame([_describe(fit) for fit in fits.values()], names)
    return FactorComparison(table, pd.DataFrame(shares, names, names), len(factors[0]))


def _check_fits(fits: object) -> None:
    """Raise an error unless ``fits`` maps names to two or more results of the same kind."""
    if not isinstance(fits, Mapping):
        raise TypeError(
            "fits must be a dict of names and results, such as {'mode': modal, 'mean': pca}; "
            f"got {type(fits).__name__}."
        )
    if len(fits) < 2:
        raise ValueError(f"fits must hold at least two results; got {len(fits)}.")
    for name, fit in fits.items():
        if not isinstance(fit, tuple(_KINDS)):
            raise TypeError(
                f"fits[{name!r}] must be what a factor model's fit() returns; got "
                f"{type(fit).__name__}."
            )
    kinds = [
        name for kind, name in _KINDS.items() if any(isinstance(fit, kind) for fit in fits.values())
    ]
    if len(kinds) > 1:
        raise TypeError(f"fits mixes {' and '.join(kinds)}. Compare each kind apart.")


def _on_shared_periods(factors: Mapping[str, pd.DataFrame]) -> list[np.ndarray]:
    """Return each fit's centred factors, in the periods in which all are known."""
    known = [frame.dropna().index for frame in factors.values()]
    shared = known[0]
    in_any = known[0]
    for periods in known[1:]:
        shared = shared[shared.isin(periods)]
        in_any = in_any.union(periods, sort=False)
    # Centring costs one period, and with no period to spare the factors would span anything.
    fewest = 2 + max(frame.shape[1] for frame in factors.values())
    if len(shared) < fewest:
        raise ValueError(
            f"The fits {name_some(factors)} share {count_of(len(shared), 'period')}, and their "
            f"comparison needs {fewest}. Fit them to panels with the same index."
        )
    if len(shared) < len(in_any):
        left_out = in_any[~in_any.isin(shared)]
        warn(
            f"The factors are compared without {count_of(len(left_out), 'period')} that some fit "
            f"lacks: {name_some(left_out)}.",
            DataWarning,
        )
    arrays = [frame.reindex(shared).to_numpy() for frame in factors.values()]
    return [array - array.mean(axis=0) for array in arrays]


def _describe(fit: FactorResults) -> dict[str, object]:
    """Return a fit's row of ``FactorComparison.table``."""
    sizes = fit.resid.abs().dropna(axis=1, how="all")
    kind = fit._fit.request.kind
    return {
        "model": f"{kind} {fit.quantile:g}" if hasattr(fit, "quantile") else kind,
        "n_factors": fit.n_factors,
        "nobs": fit.nobs,
        "converged": fit.converged,
        "rmse": ((sizes**2).mean() ** 0.5).median(),
        "mae": sizes.mean().median(),
        "medae": sizes.median().median(),
    }
