"""What the summary of a fit says. Its layout is the business of ``mfmodel._output.report``."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mfmodel._base.hypotheses import TTest, summary_table
from mfmodel._base.intervals import check_alpha, t_margins, t_tails
from mfmodel._core.identification import entangled_factors
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._factor.checks import serial_check, strength_check
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.rotating import describe_rotation
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import MOST_COMPARED, range_notes
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import check_bool

Tables = list[tuple[str, pd.DataFrame]]

CountsTable = Callable[[], tuple[pd.DataFrame, list[str]]]

_COUNTS = "Number of factors"
_BY_TABLE = ("ic", "rank", "cv")  # these rules have fitted every count anyway

# The limits that keep a short summary to about a page.
_LOADING_ROWS = 16
_LOADING_ROWS_BESIDE_SLOPES = 12
_MOST_ROWS_PER_FACTOR = 8
_REGRESSOR_ROWS = 8
_PERIOD_ROWS = 8
_MOST_FACTORS_ACROSS = 4  # with more, the table of factors is wide, and shows fewer periods
_PERIOD_ROWS_IF_WIDE = 3
_LONGEST_FORMULA = 170  # characters; a formula of this length is cut to its two ends
_FORMULA_END = 80  # characters

_STANDARDIZE = {True: "robust scale", False: "no", "zscore": "z-score"}


def summarize(
    results: Estimates,
    fit: FactorFit,
    own_facts: dict[str, object],
    own_notes: list[str],
    counts_table: CountsTable,
    alpha: float,
    full: bool,
) -> Summary:
    """Return the summary of any factor model's results.

    ``own_facts`` and ``own_notes`` are what the kind of model adds. ``counts_table`` gives the
    comparison of numbers of factors and its notes; it is slow, and is called only if that is shown.
    """
    alpha = check_alpha(alpha)
    full = check_bool(full, "full")
    tables: Tables = []
    notes: list[str] = []
    significant = _share_significant(results, fit, alpha)
    if results.n_factors:
        tables.append(("Factor strengths", _strengths(results, fit, significant)))
        if fit.rotation == Rotation("promax"):
            tables.append(("Factor correlations", results.factors.corr()))
    else:
        reason = "were asked for" if fit.request.settings["n_factors"] == 0 else "were found"
        notes.append(f"No common factors {reason}: each series is fitted by itself.")

    count_tables, count_notes = _compared_counts(fit, counts_table)
    tables += count_tables
    notes += count_notes

    if full:
        tables += _every_estimate(results, fit, alpha)
    else:
        main_tables, main_notes = _main_estimates(results, fit, alpha, significant)
        tables += main_tables
        notes += main_notes
    notes += own_notes
    notes += _cautions(fit)

    title = f"{fit.request.kind.capitalize()} factor model"
    facts = _facts(results, fit, own_facts)
    formats = {"t": ".2f", "P>|t|": ".3f", "significant": ".0%", "share": ".1%"}
    return Summary(title, facts, tables, notes, formats=formats, blank=[_COUNTS])


def _compared_counts(fit: FactorFit, counts_table: CountsTable) -> tuple[Tables, list[str]]:
    """Return the table of numbers of factors with its notes, or a note of why there is none."""
    is_large = fit.panel.data.table.values.size > MOST_COMPARED
    if is_large and fit.request.settings["n_factors"] not in _BY_TABLE:
        note = (
            "In a panel this large, the rules for the number of factors are not compared here; "
            "results.selection or select_n_factors() does that."
        )
        return [], [note, *range_notes(fit.tuning.get("n_factors_range"))]
    try:
        counts, notes = counts_table()
    except TooFewObservationsError:
        return [], ["The panel is too small to compare numbers of factors."]
    return [(_COUNTS, counts)], [*notes, *range_notes(fit.selection.n_factors_range)]


def _facts(results: Estimates, fit: FactorFit, own_facts: dict[str, object]) -> dict[str, object]:
    """Return the names and values at the head of the summary."""
    settings = fit.request.settings
    panel = fit.panel
    periods = panel.periods
    n_cells = len(periods) * len(panel.usable.units)
    rule = settings["n_factors"] if isinstance(settings["n_factors"], str) else "given"
    first, last = periods[[0, -1]].to_flat_index().astype(str)
    facts = {
        "Sample": f"{first} to {last}",
        "Periods": f"{len(periods):,}",
        "Series": f"{len(panel.usable.units):,}",
        "Observations": f"{results.nobs:,} ({1 - results.nobs / n_cells:.1%} missing)",
        "Factors": f"{results.n_factors} ({rule})",
        "Standardised": _STANDARDIZE[settings["standardize"]],
        "Intercepts": "yes" if panel.data.intercept else "no",
        **own_facts,
        "Objective": results.objective,
        "Converged": "yes" if results.converged else "NO",
        "Iterations": results.n_iter,
        "Std. errors": str(fit.cov_options),
    }
    if fit.rotation:
        facts["Rotation"] = fit.rotation.name
    return facts


def _strengths(results: Estimates, fit: FactorFit, significant: pd.Series) -> pd.DataFrame:
    """Return a row for each factor: its mean squared standardised loading, and its precision."""
    strengths = fit.estimate.strengths
    return pd.DataFrame(
        {
            "L'L/N": strengths,
            "share": strengths / (strengths.sum() or np.nan),
            "significant": significant[results.factors.columns],
            "median factor s.e.": results.factors_bse.median(),
        },
        index=results.factors.columns,
    )


def _share_significant(results: Estimates, fit: FactorFit, alpha: float) -> pd.Series:
    """Return, for each term, the share of the series in which its p-value is below ``alpha``."""
    abs_t = np.abs(results.tvalues.to_numpy())
    df = fit.equations.df
    known = ~np.isnan(abs_t) & (df > 0)
    # P-values are slow, and only a statistic between the extreme critical values needs its own.
    extreme_df = np.array([np.inf, df[known].min(initial=np.inf)])
    least_critical, greatest_critical = t_margins(np.ones(2), extreme_df, alpha)
    significant = known & (abs_t > greatest_critical)
    borderline = known & (least_critical <= abs_t) & (abs_t <= greatest_critical)
    significant[borderline] = t_tails(abs_t[borderline], df[borderline]) < alpha
    n_known = known.sum(axis=0)
    return pd.Series(significant.sum(axis=0) / np.where(n_known, n_known, np.nan), fit.terms)


def _main_estimates(
    results: Estimates, fit: FactorFit, alpha: float, significant: pd.Series
) -> tuple[Tables, list[str]]:
    """Return tables with a few estimates of each kind, and notes that say what they show."""
    n_periods, n_factors = results.factors.shape
    n_units = len(results.params)
    tables: Tables = []
    notes = []
    shown = []

    slopes = results.params.iloc[:, : fit.n_regressors]
    shows_slopes = bool(fit.panel.data.covariates) or (fit.n_regressors > 0 and not n_factors)
    if shows_slopes:
        spread = _spread_over_series(results, slopes, significant)
        title = "Slopes are per unit: their spread over the series"
        tables.append((title, spread[:_REGRESSOR_ROWS]))
        n_shown = min(len(spread), _REGRESSOR_ROWS)
        shown.append(f"the spread of {n_shown} of {len(spread)} regressors")

    if n_factors:
        n_rows = _LOADING_ROWS_BESIDE_SLOPES if shows_slopes else _LOADING_ROWS
        per_factor = min(max(n_rows // n_factors, 1), _MOST_ROWS_PER_FACTOR, n_units)
        title = "Largest standardised loadings, in the data's units"
        tables.append((title, _largest_loadings(results, fit, alpha, per_factor)))
        shown.append(f"{per_factor} of {n_units:,} series for each factor")

        n_rows = _PERIOD_ROWS if n_factors <= _MOST_FACTORS_ACROSS else _PERIOD_ROWS_IF_WIDE
        n_last = min(n_rows, n_periods)
        tables.append(("Factors in the last periods", _factors_with_errors(results).iloc[-n_last:]))
        shown.append(f"{n_last} of {n_periods:,} periods")
        notes.append(f"'significant' is the share of series with P>|t| below {alpha:g}.")
    if shown:
        notes.append(f"Shown: {', '.join(shown)}. summary(full=True) shows every estimate.")
    return tables, notes


def _largest_loadings(
    results: Estimates, fit: FactorFit, alpha: float, per_factor: int
) -> pd.DataFrame:
    """Return the tests of each factor's ``per_factor`` largest standardised loadings."""
    sizes = np.abs(np.nan_to_num(results.std_loadings.to_numpy()))
    rows = np.argsort(-sizes, axis=0, kind="stable")[:per_factor].T.ravel()
    columns = np.repeat(np.arange(results.n_factors) + fit.n_regressors, per_factor)
    return _tests_of_params(fit, alpha, rows, columns)


def _every_estimate(results: Estimates, fit: FactorFit, alpha: float) -> Tables:
    """Return the tables of all the series' parameters and all the periods' factors."""
    n_units, n_params = results.params.shape
    tables: Tables = []
    if n_params:
        columns, rows = np.divmod(np.arange(n_units * n_params), n_units)
        title = "Slopes are per unit" if fit.panel.data.covariates else "Each series' equation"
        tables.append((title, _tests_of_params(fit, alpha, rows, columns)))
    if results.n_factors:
        tables.append(("Factors", _factors_with_errors(results)))
    return tables


def _tests_of_params(
    fit: FactorFit, alpha: float, rows: np.ndarray, columns: np.ndarray
) -> pd.DataFrame:
    """Return a table of t tests against zero, a row for each entry of ``params[rows, columns]``."""
    equations = fit.equations
    labels = [equations.terms[columns], fit.panel.data.table.columns.to_flat_index()[rows]]
    index = pd.MultiIndex.from_arrays(labels, names=["term", "series"])
    tests = TTest(
        title="",
        effect=pd.Series(equations.params[rows, columns], index),
        sd=equations.bse[rows, columns],
        null=np.zeros(len(rows)),
        df=equations.df[rows, columns],
    )
    return summary_table(tests, alpha)


def _spread_over_series(
    results: Estimates, slopes: pd.DataFrame, significant: pd.Series
) -> pd.DataFrame:
    """Return a row for each regressor, with the quantiles of its slope over the series."""
    table = slopes.quantile([0.1, 0.5, 0.9]).T.set_axis(["10%", "median", "90%"], axis=1)
    table["median std err"] = results.bse[slopes.columns].median()
    table["significant"] = significant[slopes.columns]
    return table


def _factors_with_errors(results: Estimates) -> pd.DataFrame:
    """Return the T x 2r table in which each factor stands beside its standard error."""
    factors, errors = results.factors, results.factors_bse
    names = [label for name in factors.columns for label in (name, f"se({name})")]
    cells = np.dstack([factors, errors]).reshape(len(factors), len(names))
    return pd.DataFrame(cells, factors.index, names)


def _cautions(fit: FactorFit) -> list[str]:
    """Return the notes on the formula, the data, the rotation and any checks that failed."""
    notes = []
    if fit.request.formula is not None:
        formula = fit.request.formula.formula
        if len(formula) >= _LONGEST_FORMULA:
            formula = f"{formula[:_FORMULA_END]} ... {formula[-_FORMULA_END:]}"
        notes.append(f"Formula: {formula}")
    notes += fit.panel.notices
    with fit.threads():
        checks = [*fit.checks, serial_check(fit.inference), strength_check(fit.inference)]
    notes += _rotation_notes(fit)
    notes += [check.message for check in checks if check.message]
    return notes


def _rotation_notes(fit: FactorFit) -> list[str]:
    """Return a note on any rotation, or else that the standard errors leave its error out."""
    if fit.rotation:
        return describe_rotation(fit, fit.rotation)
    if fit.estimate.n_factors < 2:
        return []
    pairs = entangled_factors(fit.estimate, fit.std_loadings_cov, fit.covariances.periods)
    if not pairs:
        return [
            "The standard errors hold up to a rotation. bootstrap() includes its uncertainty, "
            "which can be most of the error in a closely fitted series' loadings."
        ]
    named = ", ".join(f"F{first + 1} and F{first + 2}" for first in pairs)
    return [
        f"The eigenvalues of {named} are too close for single factors to be told apart. The "
        "standard errors hold up to a rotation; bootstrap() includes its uncertainty."
    ]
