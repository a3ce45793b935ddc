"""``mfmodel fit``, ``mfmodel effect`` and ``mfmodel demo``."""

import argparse
from typing import Any

import mfmodel as mf
from mfmodel._data.files.panel import read_table
from mfmodel._tools.cli.data import READER_FLAGS, flags_set, read_data
from mfmodel._tools.cli.folder import EFFECT_FILES, FACTOR_FILES, Writer, check_folder, write_folder
from mfmodel.datasets import load_exchange_rates

_DEMO_CELLS = 8  # enough to show each of the events that the conclusion names
_DEMO_INTRODUCTION = """\
Weekly changes in the euro's exchange rates against {n_series} currencies, in percent.
Source: European Central Bank, euro foreign exchange reference rates. We changed
the data: we kept each week's last rate, and took 100 times the change in its log.
"""
_DEMO_CONCLUSION = """
Among them are the end of the franc's floor in 2015, the lira's crises of 2018 and
2021, and the rouble's fall in 2022. The factors do not explain these moves, so they
have no say in the modal fit; in a PCA they count in full."""


def fit(arguments: argparse.Namespace) -> None:
    """Fit the panel in a file."""
    check_folder(arguments.out, FACTOR_FILES, arguments.file)
    data, keys = read_data(arguments)
    settings = flags_set(arguments, "n_factors", "max_factors", "scale", "shrinkage")
    if arguments.formula is None:
        model = mf.ModalFactorModel(data, **settings)
    else:
        settings |= keys | flags_set(arguments, "max_cells")
        model = mf.ModalFactorModel.from_formula(arguments.formula, data, context=None, **settings)
    cov_kwds = flags_set(arguments, "maxlags")
    results = model.fit(**flags_set(arguments, "cov_type"), cov_kwds=cov_kwds)
    print(_report(results, arguments.out, FACTOR_FILES))


def effect(arguments: argparse.Namespace) -> None:
    """Estimate the effect of a treatment in a long file."""
    check_folder(arguments.out, EFFECT_FILES, arguments.file)
    keys = flags_set(arguments, "entity", "time")
    data = read_table(arguments.file, **keys, **flags_set(arguments, *READER_FLAGS))
    settings = flags_set(
        arguments, "treatment", "weights", "estimator", "errors", "controls", "max_cells"
    )
    model = mf.TreatmentEffectModel.from_formula(
        arguments.formula, data, context=None, **keys, **settings
    )
    print(_report(model.fit(), arguments.out, EFFECT_FILES))


def demo(arguments: argparse.Namespace) -> None:
    """Fit a real panel that needs no download."""
    check_folder(arguments.out, FACTOR_FILES)
    changes = load_exchange_rates()
    results = mf.ModalFactorModel(changes).fit()
    report = _report(results, arguments.out, FACTOR_FILES)
    cells = results.most_discounted(_DEMO_CELLS).drop(columns=["std_resid", "weight"])
    print(_DEMO_INTRODUCTION.format(n_series=changes.shape[1]))
    print(report)
    print("\nThe cells that the fit downweighted most")
    print(cells.to_string(index=False, float_format="{:.1f}".format))
    print(_DEMO_CONCLUSION)


def _report(results: Any, folder: str | None, files: dict[str, Writer]) -> str:
    """Write the ``files`` if there is a ``folder``, and return the summary as text.

    The files are written before anything is printed, so that a closed pipe loses none.
    """
    if folder is not None:
        write_folder(results, folder, files)
    return results.summary().as_text()
