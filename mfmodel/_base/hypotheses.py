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
    """The restrictions ``matrix @ params = values``. ``labels`` writes each as an equation."""

    matrix: FloatArray
    values: FloatArray
    labels: list[str]

    @classmethod
    def read(cls, spec: Any, terms: pd.Index) -> "Hypothesis":
        """Return the hypothesis that a user wrote as a term, equations, a list of them or a matrix.

        A term's own name is taken as it is, before any reading as an equation.
        """
        names = [str(term) for term in terms]
        known_terms = terms.tolist()

        def read_part(part: Any) -> tuple[FloatArray, FloatArray]:
            if pd.api.types.is_hashable(part) and part in known_terms:
                return np.eye(len(names))[[known_terms.index(part)]], np.zeros(1)
            return linear_constraints(part, names)

        parts = [spec]
        if isinstance(spec, list) and spec and all(isinstance(part, str) for part in spec):
            parts = spec
        try:
            matrices, constants = zip(*map(read_part, parts), strict=True)
            matrix = np.vstack(matrices)
            values = np.concatenate(constants)
            has_terms = len(matrix) > 0 and matrix.any(axis=1).all()
            if not (has_terms and np.isfinite(matrix.sum() + values.sum())):
                raise ValueError("Each restriction needs a term, and finite numbers.")
        except ValueError as error:
            raise ValueError(
                f"Cannot read the hypothesis {spec!r:.80}. The terms are {name_some(terms, 12)}. "
                "Give a term, equations such as 'a = 1, b - c = 0' with odd names in backticks, "
                "or a matrix with a column for each term."
            ) from error
        labels = [_equation(row, value, names) for row, value in zip(matrix, values, strict=True)]
        return cls(matrix, values, labels)

    def refuse_redundancy(self) -> None:
        """Raise an error if the restrictions are linearly dependent, as a joint test must."""
        rows = self.matrix / np.abs(self.matrix).max(axis=1, keepdims=True)
        if np.linalg.matrix_rank(rows) < len(rows):
            raise ValueError(f"Some restrictions follow from the others: {self}. Drop those.")

    def __str__(self) -> str:
        return ", ".join(self.labels)


@dataclass(frozen=True, repr=False)
class WaldTest:
    """An F test of several restrictions at once, as ``wald_test`` returns it.

    Parameters
    ----------
    hypothesis : str
        The restrictions, as equations.
    statistic : float
        The F statistic.
    df_num, df_denom : float
        The degrees of freedom. If ``df_denom`` is infinite, ``df_num * statistic`` is compared
        with the chi-squared distribution.

    Attributes
    ----------
    hypothesis, statistic, df_num, df_denom
        As above.
    fvalue, pvalue : float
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
        """Report the test.

        Returns
        -------
        Summary
            The statistic, its p-value and the degrees of freedom, to print or export.
        """
        facts = {
            "F": self.statistic,
            "P>F": self.pvalue,
            "df_num": self.df_num,
            "df_denom": self.df_denom,
        }
        return Summary("Wald test", facts, (), [self.hypothesis])

    def __repr__(self) -> str:
        return (
            f"<Wald test of {self.hypothesis}: F={self.statistic:.4g}, p={self.pvalue:.4g}, "
            f"df_num={self.df_num:.4g}, df_denom={self.df_denom:.4g}>"
        )


def hotelling_test(
    title: str, distances: FloatArray, covariance: FloatArray, df: float
) -> WaldTest:
    """Return Hotelling's (1931) test that q ``distances`` have a mean of zero.

    The inverse of a ``covariance`` with few degrees of freedom is too large, so

        F = (d' V^-1 d / q) (df - q + 1) / df

    is compared with ``F(q, df - q + 1)``. The statistic is NaN unless ``df - q + 1`` is positive.
    """
    df_num = len(distances)
    df_denom = df - df_num + 1
    if not df_denom > 0:
        return WaldTest(title, np.nan, df_num, np.nan)
    precision = inverses(np.nan_to_num(covariance)[None])[0]
    statistic = float(distances @ precision @ distances) / df_num
    return WaldTest(title, statistic * df_denom / df, df_num, df_denom)


class TTest:
    """Tests of single restrictions, a row for each, as ``t_test`` returns them.

    Parameters
    ----------
    title : str
    effect : Series
        The estimate of each restriction's left side.
    sd, null, df : array
        Its standard error, its value under the hypothesis, and the degrees of freedom.

    Attributes
    ----------
    effect, sd, df_denom : Series
        As above.
    tvalue, statistic : Series
        Both are ``(effect - null) / sd``.
    pvalue : Series
        Two-sided, from Student's distribution.
    """

    def __init__(
        self, title: str, effect: pd.Series, sd: FloatArray, null: FloatArray, df: FloatArray
    ) -> None:
        self._title = title
        self.effect = effect.rename("coef")
        self.sd = pd.Series(sd, effect.index, name="std err")
        self.df_denom = pd.Series(df, effect.index, name="df")
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = (effect.to_numpy() - null) / sd
        self.tvalue = self.statistic = pd.Series(statistics, effect.index, name="t")
        self.pvalue = pd.Series(t_tails(statistics, df), effect.index, name="P>|t|")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute a confidence interval for each ``effect``.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The ``lower`` and ``upper`` bounds.
        """
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Put the estimates, tests and intervals in a table.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``coef``, ``std err``, ``t``, ``P>|t|``, ``lower`` and ``upper``.
        """
        columns = self.effect, self.sd, self.tvalue, self.pvalue
        table = {column.name: column.to_numpy() for column in columns}
        margins = t_margins(np.asarray(self.sd), np.asarray(self.df_denom), alpha)
        table.update(lower=table["coef"] - margins, upper=table["coef"] + margins)
        return pd.DataFrame(table, self.effect.index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the tests.

        Parameters
        ----------
        alpha : float
            The intervals have the level ``1 - alpha``.

        Returns
        -------
        Summary
            The table of :meth:`summary_frame`, to print or export.
        """
        tables = {self._title: summary_table(self, alpha)}
        return Summary("t tests", (), tables, formats={"t": ".2f", "P>|t|": ".3f"})

    def __repr__(self) -> str:
        table = self.summary_frame().to_string(max_rows=60, min_rows=10)
        return f"t tests of {self._title}\n{table}"


def summary_table(tests: TTest, alpha: float) -> pd.DataFrame:
    """Return the tests' table, with the bounds headed as a summary prints them."""
    table = tests.summary_frame(alpha)
    lower, upper = bound_headings(alpha)
    return table.rename(columns={"lower": lower, "upper": upper})


def bound_headings(alpha: float) -> tuple[str, str]:
    """Return the headings of an interval's bounds, as in statsmodels: "[0.025" and "0.975]"."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def _equation(row: FloatArray, value: float, names: list[str]) -> str:
    """Return a restriction as text, such as "a - 2 * b = 0"."""
    parts = []
    for weight, name in zip(row, names, strict=True):
        if weight == 0:
            continue
        sign = "-" if weight < 0 else "+"
        multiple = "" if abs(weight) == 1 else f"{abs(weight):g} * "
        parts.append(f"{sign} {multiple}{name}")
    left_side = " ".join(parts).removeprefix("+ ")
    return f"{left_side} = {value + 0.0:g}"  # adding zero turns -0.0 into 0.0
