"""The choice of the number of factors."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mfmodel._factor.plots.selection import plot_selection
from mfmodel._output.report.summary import Reported, Summary
from mfmodel._util.types import Figure

# Cells. In a larger panel a summary does not fit every count: that would take most of its time.
MOST_COMPARED = 300_000


class FactorSelection(Reported):
    """Every rule's choice of the number of factors, with the figures behind it.

    Attributes
    ----------
    n_factors : int
        The choice of the model's rule.
    n_factors_range : (int, int) or None
        The fewest and the most factors that do about as well as the choice of "auto". They are
        equal if the spectrum has a clear eigengap. Results saved before format 6 have None.
    rule : str
        That rule's name.
    choices : Series
        Each rule's choice.
    table : DataFrame
        A row for each count from 0 to ``max_factors``; NaN where a rule did not try it.
    max_factors : int
        The most factors that were tried; on a small or sparse panel, fewer than were asked for.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        choices: Mapping[str, int],
        rule: str,
        note: str,
        n_factors_range: tuple[int, int] | None,
    ) -> None:
        self.table = table.rename_axis("n_factors")
        self.choices = pd.Series(choices, name="n_factors").rename_axis("rule")
        self.rule = rule
        self.n_factors = int(choices[rule])
        self.n_factors_range = n_factors_range
        self.max_factors = len(table) - 1
        self._note = note

    def summary(self) -> Summary:
        """The table, with each rule's choice marked.

        Returns
        -------
        Summary
        """
        facts = {"Rule": self.rule, "Factors": self.n_factors}
        tables = {"Criteria": marked_table(self)}
        notes = [self._note, *range_notes(self.n_factors_range)]
        return Summary("Number of factors", facts, tables, notes, blank=tables)

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the criteria, eigenvalues and threshold against the count, with each choice.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            One for both panels, or one for each. A quantile model has a single panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_selection(self.table, self.choices, self.rule, ax)


def marked_table(selection: FactorSelection) -> pd.DataFrame:
    """Return the counts that were tried, with the rules that chose each."""
    table = selection.table
    choices = {str(rule): count for rule, count in selection.choices.items()}
    marks = [", ".join(rule for rule in choices if choices[rule] == count) for count in table.index]
    shown = table.notna().any(axis=1) | table.index.isin([0, *choices.values()])
    return table.assign(**{"chosen by": marks})[shown]


def range_notes(bounds: Sequence[int] | None) -> list[str]:
    """Return a note on the fewest and the most factors that do about as well, if those differ."""
    if bounds is None or bounds[0] == bounds[1]:
        return []
    return [
        f"The spectrum has no clear eigengap: {bounds[0]} to {bounds[1]} factors do about as well. "
        "See whether your conclusions hold across them."
    ]
