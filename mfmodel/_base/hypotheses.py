"""Linear hypotheses on a table of estimates: how they are read, and what their tests return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.intervals import t_margins, t_tails
from mfmodel._core.grams import inverses
from mfmodel._data.formula.backend import linear_constraints
from mfmodel._output.report.summary import Summary
from mfmodel._util.messages import name_some
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Hypothesis:
    """``matrix @ params = values``, with each row in words."""

    matrix: FloatArray
    values: FloatArray
    labels: list[str]

    @classmethod
    def read(cls, spec: Any, terms: pd.Index) -> "Hypothesis":
        """A term's own name is taken as it is, before any reading as an equation."""
        names, known = [str(term) for term in terms], terms.tolist()

        def read_one(one: Any) -> tuple[FloatArray, FloatArray]:
            if pd.api.types.is_hashable(one) and one in known:
                return np.eye(len(names))[[known.index(one)]], np.zeros(1)
            return linear_constraints(one, names)

        listed = isinstance(spec, list) and spec and all(isinstance(one, str) for one in spec)
        try:
            matrices, constants = zip(*map(read_one, spec if listed else [spec]), strict=True)
            matrix, values = np.vstack(matrices), np.concatenate(constants)
            if not (
                len(matrix)
                and matrix.any(axis=1).all()
                and np.isfinite(matrix.sum() + values.sum())
            ):
                raise ValueError("Each restriction needs a term, and finite numbers.")
        except ValueError as error:
            raise ValueError(
                f"Cannot read the hypothesis {spec!r:.80}. The terms are {name_some(terms, 12)}. "
                "Give a term, equations such as 'a = 1, b - c = 0' with odd names in backticks, "
                "or a matrix with a column for each term."
            ) from error
        return cls(
            matrix, values, [_equation(*row, names) for row in zip(matrix, values, strict=True)]
        )

    def refuse_redundancy(self) -> None:
        rows = self.matrix / np.abs(self.matrix).max(axis=1, keepdims=True)
        if np.linalg.matrix_rank(rows) < len(rows):
            raise ValueError(f"Some restrictions follow from the others: {self}. Drop those.")

    def __str__(self) -> str:
        return ", ".join(self.labels)


@dataclass(frozen=True, repr=False)
class WaldTest:
    """An F test. Infinite ``df_denom`` makes it ``df_num * statistic`` against chi-squared.

    Attributes
    ----------
    hypothesis : str
    statistic, fvalue, pvalue, df_num, df_denom : float
    """

    hypothesis: str
    statistic: float
    df_num: float
    df_denom: float

    @property
    def fvalue(self) -> float:
        """``statistic``, under statsmodels' other name for it."""
        return self.statistic

    @property
    def pvalue(self) -> float:
        """The chance of so large a statistic under the hypothesis."""
        from scipy.special import chdtrc, fdtrc

        if np.isinf(self.df_denom):
            return float(chdtrc(self.df_num, self.df_num * self.statistic))
        return float(fdtrc(self.df_num, self.df_denom, self.statistic))

    def summary(self) -> Summary:
        """A report to print or export."""
        facts = {"F": self.statistic, "P>F": self.pvalue, "df_num": self.df_num}
        return Summary("Wald test", {**facts, "df_denom": self.df_denom}, (), [self.hypothesis])

    def __repr__(self) -> str:
        return (
            f"<Wald test of {self.hypothesis}: F={self.statistic:.4g}, p={self.pvalue:.4g}, "
            f"df_num={self.df_num:.4g}, df_denom={self.df_denom:.4g}>"
        )


def hotelling_test(
    title: str, distances: FloatArray, covariance: FloatArray, df: float
) -> WaldTest:
    """The inverse of a covariance with few degrees of freedom is too large. NaN if too few."""
    size, left = len(distances), df - len(distances) + 1
    if not left > 0:
        return WaldTest(title, np.nan, size, np.nan)
    statistic = float(distances @ inverses(np.nan_to_num(covariance)[None])[0] @ distances) / size
    return WaldTest(title, statistic * left / df, size, left)


class TTest:
    """Tests of single restrictions, a row for each.

    Attributes
    ----------
    effect, sd, tvalue, statistic, pvalue, df_denom : Series
        ``effect`` estimates the restriction's left side, and ``sd`` is its standard error.
    """

    def __init__(
        self, title: str, effect: pd.Series, sd: FloatArray, null: FloatArray, df: FloatArray
    ) -> None:
        self._title, self.effect = title, effect.rename("coef")
        self.sd = pd.Series(sd, effect.index, name="std err")
        self.df_denom = pd.Series(df, effect.index, name="df")
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = (effect.to_numpy() - null) / sd
        self.tvalue = self.statistic = pd.Series(statistics, effect.index, name="t")
        self.pvalue = pd.Series(t_tails(statistics, df), effect.index, name="P>|t|")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` bounds of ``effect`` at the level ``1 - alpha``."""
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates, tests and intervals in one table."""
        columns = self.effect, self.sd, self.tvalue, self.pvalue
        table = {one.name: one.to_numpy() for one in columns}
        margins = t_margins(np.asarray(self.sd), np.asarray(self.df_denom), alpha)
        table.update(lower=table["coef"] - margins, upper=table["coef"] + margins)
        return pd.DataFrame(table, self.effect.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report to print or export."""
        tables = {self._title: summary_table(self, alpha)}
        return Summary("t tests", (), tables, formats={"t": ".2f", "P>|t|": ".3f"})

    def __repr__(self) -> str:
        table = self.summary_frame().to_string(max_rows=60, min_rows=10)
        return f"t tests of {self._title}\n{table}"


def summary_table(tests: TTest, alpha: float) -> pd.DataFrame:
    """With the bounds headed as in a summary."""
    table = tests.summary_frame(alpha)
    return table.rename(columns={"lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"})


def _equation(row: FloatArray, value: float, names: list[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in zip(row, names, strict=True)
        if weight
    ]
    return f"{' '.join(parts).removeprefix('+ ')} = {value + 0.0:g}"
