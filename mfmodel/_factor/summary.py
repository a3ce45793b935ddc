"""What the summary of a fit says. Its layout is the business of ``mfmodel._output.report``."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mfmodel._base.hypotheses import TTest, summary_table
from mfmodel._base.intervals import check_alpha, t_margins, t_tails
from mfmodel._core.identification import entangled_factors
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._factor.checks import serial_check
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import MOST_COMPARED
from mfmodel._output.report.summary import Summary
from mfmodel._util.arguments import check_bool
from mfmodel._util.messages import name_some

Tables = list[tuple[str, pd.DataFrame]]

_COUNTS = "Number of factors"
_BY_TABLE = ("ic", "rank", "cv")  # these rules have fitted every count anyway
_LOADING_ROWS = 16
_PERIOD_ROWS = 8
_REGRESSOR_ROWS = 8
_STANDARDIZE = {True: "robust scale", False: "no", "zscore": "z-score"}


def summarize(
    results: Estimates,
    fit: FactorFit,
    own_facts: dict[str, object],
    counts_table: Callable[[], tuple[pd.DataFrame, list[str]]],
    alpha: float,
    full: bool,
) -> Summary:
    """The summary of any factor model's results."""
    alpha, full = check_alpha(alpha), check_bool(full, "full")
    request = fit.request
    tables: Tables = []
    notes: list[str] = []
    significant = _share_significant(results, fit, alpha)
    if results.n_factors:
        tables.append(("Factor strengths", _strengths(results, fit, significant)))
        if fit.rotation == Rotation("promax"):
            tables.append(("Factor correlations", results.factors.corr()))
    else:
        found = "were asked for" if request.settings["n_factors"] == 0 else "were found"
        notes.append(f"No common factors {found}: each series is fitted by itself.")
    if (
        fit.panel.data.table.values.size > MOST_COMPARED
        and request.settings["n_factors"] not in _BY_TABLE
    ):
        notes.append(
            "In a panel this large, the rules for the number of factors are not compared here; "
            "results.selection or select_n_factors() does that."
        )
    else:
        try:
            counts, explanations = counts_table()
            tables.append((_COUNTS, counts))
            notes += explanations
        except TooFewObservationsError:
            notes.append("The panel is too small to compare numbers of factors.")
    if full:
        tables += _every_estimate(results, fit, alpha)
    else:
        tables += _main_estimates(results, fit, alpha, significant, notes)
    notes += _cautions(fit)
    formats = {"t": ".2f", "P>|t|": ".3f", "significant": ".0%", "share": ".1%"}
    title, facts = f"{request.kind.capitalize()} factor model", _facts(results, fit, own_facts)
    return Summary(title, facts, tables, notes, formats=formats, blank=[_COUNTS])


def _facts(results: Estimates, fit: FactorFit, own_facts: dict[str, object]) -> dict[str, object]:
    settings, panel, rotation = fit.request.settings, fit.panel, fit.rotation
    periods = panel.periods
    n_cells = len(periods) * len(panel.usable.units)
    rule = settings["n_factors"] if isinstance(settings["n_factors"], str) else "given"
    first, last = periods[[0, -1]].to_flat_index().astype(str)
    return {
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
        **({"Rotation": rotation.name} if rotation else {}),
    }


def _strengths(results: Estimates, fit: FactorFit, significant: pd.Series) -> pd.DataFrame:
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
    """Few statistics lie between the least and the greatest critical value; those need p-values."""
    sizes, df = np.abs(results.tvalues.to_numpy()), fit.equations.df
    known = ~np.isnan(sizes) & (df > 0)
    least, greatest = t_margins(
        np.ones(2), np.array([np.inf, df[known].min(initial=np.inf)]), alpha
    )
    significant, near = known & (sizes > greatest), known & (least <= sizes) & (sizes <= greatest)
    significant[near] = t_tails(sizes[near], df[near]) < alpha
    counts = known.sum(axis=0)
    return pd.Series(significant.sum(axis=0) / np.where(counts, counts, np.nan), fit.terms)


def _main_estimates(
    results: Estimates, fit: FactorFit, alpha: float, significant: pd.Series, notes: list[str]
) -> Tables:
    """A few rows of each kind, and a note of what was left out."""
    n_periods, n_factors = results.factors.shape
    n_units = len(results.params)
    tables: Tables = []
    shown = []
    regressors = results.params.iloc[:, : fit.n_regressors]
    if fit.panel.data.covariates or (regressors.shape[1] and not n_factors):
        spread = _spread(results, regressors, significant)
        tables.append(
            ("Slopes are per unit: their spread over the series", spread[:_REGRESSOR_ROWS])
        )
        shown.append(
            f"the spread of {min(len(spread), _REGRESSOR_ROWS)} of {len(spread)} regressors"
        )
    if n_factors:
        per_factor = min(max((_LOADING_ROWS - 4 * bool(tables)) // n_factors, 1), 8, n_units)
        sizes = np.abs(np.nan_to_num(results.std_loadings.to_numpy()))
        rows = np.argsort(-sizes, axis=0, kind="stable")[:per_factor].T.ravel()
        columns = np.repeat(np.arange(n_factors) + fit.n_regressors, per_factor)
        title = "Largest standardised loadings, in the data's units"
        tables.append((title, _unit_rows(fit, alpha, rows, columns)))
        last = min(_PERIOD_ROWS if n_factors <= 4 else _PERIOD_ROWS // 2 - 1, n_periods)
        tables.append(("Factors in the last periods", _beside_errors(results).iloc[-last:]))
        shown.append(f"{per_factor} of {n_units:,} series for each factor")
        shown.append(f"{last} of {n_periods:,} periods")
        notes.append(f"'significant' is the share of series with P>|t| below {alpha:g}.")
    if shown:
        notes.append(f"Shown: {', '.join(shown)}. summary(full=True) shows every estimate.")
    return tables


def _every_estimate(results: Estimates, fit: FactorFit, alpha: float) -> Tables:
    n_units, n_params = results.params.shape
    tables: Tables = []
    if n_params:
        columns, rows = np.divmod(np.arange(n_units * n_params), n_units)
        title = "Slopes are per unit" if fit.panel.data.covariates else "Each series' equation"
        tables.append((title, _unit_rows(fit, alpha, rows, columns)))
    if results.n_factors:
        tables.append(("Factors", _beside_errors(results)))
    return tables


def _unit_rows(fit: FactorFit, alpha: float, rows: np.ndarray, columns: np.ndarray) -> pd.DataFrame:
    found = fit.equations
    labels = [found.terms[columns], fit.panel.data.table.columns.to_flat_index()[rows]]
    index = pd.MultiIndex.from_arrays(labels, names=["term", "series"])
    estimates, errors, df = (one[rows, columns] for one in (found.params, found.bse, found.df))
    tests = TTest("", pd.Series(estimates, index), errors, np.zeros(len(rows)), df)
    return summary_table(tests, alpha)


def _spread(results: Estimates, slopes: pd.DataFrame, significant: pd.Series) -> pd.DataFrame:
    table = slopes.quantile([0.1, 0.5, 0.9]).T.set_axis(["10%", "median", "90%"], axis=1)
    table["median std err"] = results.bse[slopes.columns].median()
    table["significant"] = significant[slopes.columns]
    return table


def _beside_errors(results: Estimates) -> pd.DataFrame:
    factors, errors = results.factors, results.factors_bse
    names = [label for name in factors.columns for label in (name, f"se({name})")]
    cells = np.dstack([factors, errors]).reshape(len(factors), len(names))
    return pd.DataFrame(cells, factors.index, names)


def _cautions(fit: FactorFit) -> list[str]:
    notes = list(fit.panel.notices)
    if (spec := fit.request.formula) is not None:
        formula = spec.formula
        notes.insert(
            0,
            f"Formula: {formula if len(formula) < 170 else formula[:80] + ' ... ' + formula[-80:]}",
        )
    with fit.threads():
        checks = *fit.checks, serial_check(fit.inference)
    return [*notes, *_rotation_notes(fit), *(check.message for check in checks if check.message)]


def _rotation_notes(fit: FactorFit) -> list[str]:
    if rotation := fit.rotation:
        how = rotation.how
        if not isinstance(how, str):
            series = fit.panel.series[list(how)]
            how = f"the series {name_some(series, len(series))}, whose loadings are triangular"
        return [
            f"The factors are rotated by {how}. The standard errors take that rotation as given; "
            "bootstrap() includes its uncertainty."
        ]
    variances = fit.std_loadings_cov, fit.covariances.periods
    pairs = entangled_factors(fit.estimate, *variances)
    if not pairs:
        return []
    named = ", ".join(f"F{first + 1} and F{first + 2}" for first in pairs)
    return [
        f"The eigenvalues of {named} are too close for single factors to be told apart. The "
        "standard errors hold up to a rotation; bootstrap() includes its uncertainty."
    ]
