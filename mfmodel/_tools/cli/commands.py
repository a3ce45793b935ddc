"""``mfmodel fit`` and ``mfmodel demo``."""

import argparse

import numpy as np
import pandas as pd

import mfmodel as mf
from mfmodel._tools.cli.data import given, read_data
from mfmodel._tools.cli.folder import check_folder, write_folder

_DEMO_CELLS = 5
_DEMO_INTRODUCTION = """\
Yearly growth of the fertility rate, in percent, in the {n_series} countries and
regions with a full record. Data: The World Bank, World Development
Indicators (SP.DYN.TFRT.IN), as shipped with statsmodels.

The series share a unit and are smooth, so they are not standardised, the IC
chooses the count, and the standard errors allow for serial correlation.
"""


def fit(arguments: argparse.Namespace) -> None:
    """Fit the panel in a file."""
    check_folder(arguments.out, arguments.file)
    data, keys = read_data(arguments)
    settings = given(arguments, "n_factors", "max_factors")
    if arguments.formula is None:
        model = mf.ModalFactorModel(data, **settings)
    else:
        settings |= keys | given(arguments, "max_cells")
        model = mf.ModalFactorModel.from_formula(arguments.formula, data, context=None, **settings)
    print(_report(model.fit(), arguments.out))


def demo(arguments: argparse.Namespace) -> None:
    """Fit a real panel that needs no download."""
    check_folder(arguments.out)
    growth = _fertility_growth()
    results = mf.ModalFactorModel(growth, "ic", standardize=False).fit(cov_type="hac")
    report = _report(results, arguments.out)
    cells = results.most_discounted(_DEMO_CELLS).drop(columns=["std_resid", "weight"])
    print(_DEMO_INTRODUCTION.format(n_series=growth.shape[1]))
    print(report)
    print("\nThe cells that the fit discounted most")
    print(cells.to_string(index=False, float_format="{:.1f}".format))


def _report(results: mf.FactorResults, folder: str | None) -> str:
    """The files are written before anything is printed, so that a closed pipe loses none."""
    if folder is not None:
        write_folder(results, folder)
    return results.summary().as_text()


def _fertility_growth() -> pd.DataFrame:
    from statsmodels.datasets import fertility

    rates = fertility.load_pandas().data.set_index("Country Name").loc[:, "1960":"2011"].dropna().T
    rates.index = pd.PeriodIndex(rates.index, freq="Y", name="year")
    return pd.DataFrame(100 * np.log(rates)).diff().iloc[1:]
