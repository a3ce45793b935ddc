"""Panel regressions or treatment effects side by side, one column each."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mfmodel._output.report.numbers import format_number
from mfmodel._output.report.summary import Reported, Summary
from mfmodel._regression.results import InteractiveEffectsResults
from mfmodel._treatment.results import TreatmentEffectResults

_STAR_LEVELS = (0.1, 0.05, 0.01)  # an estimate gets a star for each level above its p-value


class RegressionComparison(Reported):
    """What :func:`mfmodel.compare` returns for panel regressions, and for treatment effects.

    Attributes
    ----------
    params, bse, pvalues : DataFrame
        A row for each term and a column for each fit; NaN where a fit lacks the term.
    table : DataFrame
        The text that ``summary()`` shows: estimates over their standard errors, then each fit's
        specification.
    """

    def __init__(
        self, fits: Mapping[str, InteractiveEffectsResults | TreatmentEffectResults]
    ) -> None:
        of_effects = isinstance(next(iter(fits.values())), TreatmentEffectResults)
        self._kind = "treatment effects" if of_effects else "panel regressions"
        tests = [fit._each_term() for fit in fits.values()]
        terms = _plain_index(dict.fromkeys(term for test in tests for term in test.effect.index))
        names = _plain_index(fits)

        def side_by_side(columns: list[pd.Series]) -> pd.DataFrame:
            by_fit = [column.reindex(terms).to_numpy() for column in columns]
            return pd.DataFrame(by_fit, names, terms).T

        self.params = side_by_side([test.effect for test in tests])
        self.bse = side_by_side([test.sd for test in tests])
        self.pvalues = side_by_side([test.pvalue for test in tests])

        labels: list[object] = []
        rows: list[list[Any]] = []
        for position, term in enumerate(terms):
            estimates = self.params.to_numpy()[position]
            errors = self.bse.to_numpy()[position]
            pvalues = self.pvalues.to_numpy()[position]
            labels += [term, ""]
            rows.append(list(map(_estimate_text, estimates, pvalues)))
            rows.append(list(map(_error_text, estimates, errors)))
        descriptions = [fit._description() for fit in fits.values()]
        for label in descriptions[0]:
            labels.append(label)
            rows.append([description[label] for description in descriptions])
        self.table = pd.DataFrame(rows, _plain_index(labels), names)

    def summary(self) -> Summary:
        """Report the comparison.

        Returns
        -------
        Summary
            ``table``, to print or to export as LaTeX, HTML or CSV.
        """
        note = "Standard errors in brackets. * p < 0.1, ** p < 0.05, *** p < 0.01."
        return Summary(f"Comparison of {self._kind}", (), {"": self.table}, [note])


def _plain_index(labels: Iterable[object]) -> pd.Index:
    """Return an index that holds the labels as they are; tuples do not become levels."""
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def _estimate_text(estimate: float, pvalue: float) -> str:
    """Return the estimate with its stars, or nothing for a term that the fit lacks."""
    if pd.isna(estimate):
        return ""
    n_stars = sum(pvalue < level for level in _STAR_LEVELS)
    return format_number(estimate) + "*" * n_stars


def _error_text(estimate: float, error: float) -> str:
    """Return the standard error in brackets, or nothing for a term that the fit lacks."""
    return "" if pd.isna(estimate) else f"({format_number(error)})"
