"""Panel regressions or treatment effects side by side, one column each."""

from collections.abc import Mapping

import pandas as pd

from mfmodel._output.report.numbers import format_number
from mfmodel._output.report.summary import Reported, Summary
from mfmodel._regression.results import InteractiveEffectsResults
from mfmodel._treatment.results import TreatmentEffectResults

_STARS = (0.1, 0.05, 0.01)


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
        tests = [fit._each_term() for fit in fits.values()]
        of_effects = isinstance(next(iter(fits.values())), TreatmentEffectResults)
        self._kind = "treatment effects" if of_effects else "panel regressions"
        terms = list(dict.fromkeys(term for test in tests for term in test.effect.index))
        index, names = (
            pd.Index(list(one), dtype=object, tupleize_cols=False) for one in (terms, fits)
        )
        self.params, self.bse, self.pvalues = (
            pd.DataFrame(
                [getattr(one, part).reindex(index).to_numpy() for one in tests], names, index
            ).T
            for part in ("effect", "sd", "pvalue")
        )
        rows: list[tuple[object, list[object]]] = []
        for term, *parts in zip(
            terms, *(one.to_numpy() for one in (self.params, self.bse, self.pvalues)), strict=True
        ):
            cells = [_cells(*numbers) for numbers in zip(*parts, strict=True)]
            rows += [(term, [top for top, _ in cells]), ("", [below for _, below in cells])]
        facts = [fit._description() for fit in fits.values()]
        rows += [(name, [one[name] for one in facts]) for name in facts[0]]
        labels = pd.Index([label for label, _ in rows], dtype=object, tupleize_cols=False)
        self.table = pd.DataFrame([cells for _, cells in rows], labels, names)

    def summary(self) -> Summary:
        """The table, to print or to export as LaTeX, HTML or CSV."""
        note = "Standard errors in brackets. * p < 0.1, ** p < 0.05, *** p < 0.01."
        return Summary(f"Comparison of {self._kind}", (), {"": self.table}, [note])


def _cells(estimate: float, error: float, pvalue: float) -> tuple[str, str]:
    if pd.isna(estimate):
        return "", ""
    return format_number(estimate) + "*" * sum(
        pvalue < level for level in _STARS
    ), f"({format_number(error)})"
