"""The flags. Each has the name of the Python argument that it sets."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

import mfmodel as mf


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line. Abbreviations are refused, as a new flag could break them."""
    parser = _Parser(
        prog="mfmodel", description="Modal factor analysis of large panels.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"mfmodel {mf.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        allow_abbrev=False,
        usage="%(prog)s FILE [options]",
        help="fit the panel in a file",
        description="Fit a modal factor model to the panel in a file, and print its summary.",
    )
    demo = commands.add_parser(
        "demo",
        allow_abbrev=False,
        help="fit a real panel, with no download",
        description="Fit weekly changes in the European Central Bank's exchange rates.",
    )
    effect = commands.add_parser(
        "effect",
        allow_abbrev=False,
        help="estimate a treatment's effect",
        description="Estimate the effect of a treatment in a long file, and print its summary.",
    )
    for command in (fit, effect):
        command.add_argument(
            "file",
            metavar="FILE",
            help="a text, Excel, Parquet, Stata, R, SAS, SPSS or MATLAB file",
        )
    for command in (fit, effect, demo):
        command.add_argument(
            "--out", metavar="DIR", help="write the summary, tables, plots and saved results here"
        )
    _add_model_flags(fit)
    _add_reading_flags(fit, layout=True)
    _add_effect_flags(effect)
    _add_reading_flags(effect, layout=False)
    return parser.parse_args(argv)


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add(
        "--n-factors",
        type=_number_or_name,
        metavar="N",
        help="a number, or the rule that chooses it: auto (the default), cv, gap, ic or rank",
    )
    add(
        "--max-factors",
        type=int,
        metavar="N",
        help="the most that a rule may choose (20 for auto, 32 for cv, otherwise 8)",
    )
    add(
        "--scale",
        choices=("auto", "local", "common"),
        help="a noise scale for each series and period (local, the default), or one for all",
    )
    add(
        "--shrinkage",
        action=argparse.BooleanOptionalAction,
        help="whether to shrink loadings and factors; by default, yes",
    )
    add(
        "--formula",
        help="such as '. ~ oil + factors(2)'; a long file also needs --entity and --time",
    )
    add(
        "--cov-type",
        choices=("robust", "corrected", "asymptotic", "hac"),
        help="the kind of standard errors; by default, robust",
    )
    add("--maxlags", type=int, metavar="N", help="the window over time of robust and hac")
    add(
        "--transform",
        choices=("diff", "dlog"),
        help="fit every series' differences or log differences, in place of any FRED code",
    )
    add("--start", metavar="PERIOD", help="the first period to use, such as 1960 or 1960Q1")
    add("--end", metavar="PERIOD", help="the last period to use")


def _add_effect_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--formula", required=True, help="such as 'y ~ factors()' or 'np.log(y) ~ x + factors(2)'")
    add("--treatment", required=True, metavar="COLUMN", help="the column of zeros and ones")
    add("--entity", required=True, metavar="COLUMN", help="the column of units")
    add("--time", required=True, metavar="COLUMN", help="the column of periods")
    add("--weights", metavar="COLUMN", help="how much each treated cell counts")
    add("--estimator", choices=("modal", "least-squares"), help="by default, modal")
    add("--errors", choices=("persistent", "independent"), help="by default, persistent")
    add("--controls", choices=("untreated", "never-treated"), help="by default, untreated")


def _add_reading_flags(parser: argparse.ArgumentParser, layout: bool) -> None:
    """Add the readers' flags and, if ``layout``, those that say how the table is laid out."""
    add = parser.add_argument_group("reading the file (most files need none of these)").add_argument
    if layout:
        add("--entity", action="append", metavar="COLUMN", help="the column of units; repeatable")
        add("--time", metavar="COLUMN", help="the column of periods")
        add(
            "--value",
            action="append",
            metavar="COLUMN",
            help="a long file's column of values, or a series to keep; repeatable",
        )
        add("--no-transform", action="store_true", help="leave a FRED file's series as they are")
    add("--frequency", metavar="F", help="Y, H, Q, M, W or D, for a file that holds several")
    add(
        "--header-rows",
        action="append",
        type=int,
        metavar="ROW",
        help="the row that names the columns, numbered from 1; repeatable",
    )
    add("--table", type=_number_or_name, help="which table or sheet: its name, or number from 0")
    add("--na-values", action="append", metavar="MARK", help="a mark for missing; repeatable")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 3/1/1959 is in January")
    add("--encoding", help="such as cp1252, for text that is not UTF-8")
    add("--max-bytes", type=int, metavar="N", help="the largest file to read")
    add("--max-cells", type=int, metavar="N", help="the largest panel to make")


def _number_or_name(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text
