"""The FRED-QD and FRED-MD databases of McCracken and Ng."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import to_cell
from mfmodel._data.files.layout import dated_rows, open_tables, time_column
from mfmodel._data.files.options import Options
from mfmodel._data.files.shapes import read_wide
from mfmodel._data.files.tables import RawTable
from mfmodel._time.parsing import parse_times, with_frequency
from mfmodel._util.arguments import check_bool
from mfmodel._util.messages import DataWarning, count_of, name_some, warn

_FIRST_YEAR = 1959  # of both databases
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 1}  # how many each code takes
_LOG_CODES = (4, 5, 6)
_GROWTH_CODE = 7
_OUTLIER_RANGES = 10  # interquartile ranges from the median


def read_fred(
    path: str | os.PathLike[str],
    *,
    transform: bool = True,
    remove_outliers: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Read a FRED-QD or FRED-MD file, as published or as saved again by a spreadsheet.

    Parameters
    ----------
    path : str or path-like
        The file, in any format that ``read_panel`` reads.
    transform : bool, default True
        Apply each series' code from the file: 1 level, 2 and 3 first and second difference,
        4 log, 5 and 6 first and second difference of the log, 7 difference of the growth rate.
    remove_outliers : bool, default False
        Blank values more than 10 interquartile ranges from their series' median, as McCracken
        and Ng do. A modal fit does not need this.
    **settings
        ``table``, ``na_values``, ``decimal``, ``dayfirst``, ``encoding``, ``max_bytes`` and
        ``max_cells``, as in ``read_panel``.

    Returns
    -------
    DataFrame
        T x N float64 with a PeriodIndex. Every row is kept, so differences start with NaN.

    Warns
    -----
    DataWarning
        If the file has no row for a period, if a transformation is undefined for some values, or
        for the reasons for which ``read_panel`` warns.

    References
    ----------
    McCracken, M. W. and Ng, S. (2016). FRED-MD: A monthly database for macroeconomic research.
    *Journal of Business & Economic Statistics* 34(4), 574-589.

    McCracken, M. W. and Ng, S. (2021). FRED-QD: A quarterly database for macroeconomic research.
    *Federal Reserve Bank of St. Louis Review* 103(1), 1-44.
    Examples
    --------
    >>> import mfmodel as mf
    >>> mf.read_fred("FRED-QD_2019m09.csv").loc["1960Q1":].shape  # doctest: +SKIP
    (238, 247)
    """
    transform = check_bool(transform, "transform")
    remove_outliers = check_bool(remove_outliers, "remove_outliers")
    options = Options(**settings)
    table = open_tables(path, options)[0]
    time = time_column(table)
    lines = _setting_lines(table, time)
    if time is None or (transform and "transform" not in lines):
        raise ValueError(
            f"{os.fspath(path)!r} is not laid out like FRED-QD or FRED-MD, which have a column "
            "of dates and a row 'transform' below the names. Read it with read_panel."
        )
    data = replace(table, body=table.body.drop(index=list(lines.values())))
    body, labels = dated_rows(data, time, options)
    periods = _fred_periods(labels, options).rename("date")
    panel = _add_absent_periods(read_wide(table, body, periods, [], options))
    if transform:
        panel = _transform(panel, _codes(table, lines["transform"], panel.columns))
    return _blank_outliers(panel) if remove_outliers else panel


def is_fred(path: str | os.PathLike[str], **settings: Any) -> bool:
    """Whether a file has FRED's row of transformation codes. A file with no table raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The reader that follows gives them.
        table = open_tables(path, Options(**settings))[0]
    return "transform" in _setting_lines(table, time_column(table))


def _setting_lines(table: RawTable, time: int | None) -> dict[str, int]:
    """Return the line numbers of the rows ``factors`` and ``transform``, for those that exist."""
    if time is None or not table.header:
        return {}
    labels = table.body[time]
    ends = pd.concat([labels.head(4), labels.tail(4)])  # Sorting by date moves them to the foot.
    words = [str(label).lower().rstrip(": ") for label in ends]
    lines = dict(zip(words, ends.index, strict=True))
    return {word: lines[word] for word in ("factors", "transform") if word in lines}


def _fred_periods(labels: pd.Series, options: Options) -> pd.PeriodIndex:
    """Return the file's dates as periods, undoing what a spreadsheet may have done to them."""
    # As published, every date is the first of a month, written month first.
    published = all(str(label).split("/")[1:2] in (["1"], ["01"]) for label in labels)
    dayfirst = False if published and options.dayfirst is None else options.dayfirst
    times = parse_times(labels, dayfirst, _FIRST_YEAR)
    if isinstance(times, pd.PeriodIndex):
        # Quarters that a spreadsheet shows as Mar-59 have been read as months.
        times = with_frequency(times.to_timestamp()) if len(times) > 1 else times
    elif isinstance(times, pd.DatetimeIndex) and (times.month == 1).all() and times.day.max() <= 12:
        # A spreadsheet that puts the day first has stored 3/1/1959 as the third of January.
        times = with_frequency(pd.to_datetime(times.strftime("%Y-%d-01")))
    if not isinstance(times, pd.PeriodIndex):
        raise ValueError(
            f"The dates {name_some(labels, 3)} are not monthly or quarterly. "
            "Download the file again, or read it with read_panel."
        )
    return times


def _add_absent_periods(panel: pd.DataFrame) -> pd.DataFrame:
    """Return the panel with an empty row for each absent period, which no difference may span."""
    periods = pd.period_range(panel.index[0], panel.index[-1], name=panel.index.name)
    absent = periods[~periods.isin(panel.index)]
    if len(absent):
        warn(
            f"The file has no row for {name_some(absent)}, so empty rows were put in.",
            DataWarning,
        )
    return panel.reindex(periods)


def _codes(table: RawTable, line: int, names: pd.Index) -> pd.Series:
    """Return the transformation code of each series in ``names``, from the file's row ``line``."""
    written = dict(zip(table.header, table.body.loc[line], strict=True))
    texts = pd.Series({name: str(to_cell(written[name])) for name in names})
    codes = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    unknown = texts[~codes.isin(list(_DIFFERENCES))]
    if len(unknown):
        raise ValueError(
            f"The transformation code is not one of 1 to 7 for {name_some(unknown.index)} (the "
            f"first is {unknown.iloc[0]!r}). Correct it in the file, or pass transform=False."
        )
    return codes.astype(int)


def _transform(panel: pd.DataFrame, codes: pd.Series) -> pd.DataFrame:
    """Return each series x transformed by its code, as in McCracken and Ng (2016).

    With D x_t = x_t - x_{t-1}, the codes are 1: x, 2: D x, 3: D D x, 4: log x, 5: D log x,
    6: D D log x, and 7: D (x_t / x_{t-1} - 1). A value that is undefined becomes NaN.
    """
    columns = {}
    undefined = []
    for name, code in zip(panel.columns, codes, strict=True):
        series = panel[name]
        invalid = None
        if code in _LOG_CODES:
            invalid = series <= 0
            series = series.mask(invalid).transform("log")
        elif code == _GROWTH_CODE:
            invalid = series == 0
            series = series / series.mask(invalid).shift() - 1
        if invalid is not None and invalid.any():
            undefined.append(f"{name!r} (first at {invalid.idxmax()})")
        for _ in range(_DIFFERENCES[code]):
            series = series.diff()
        columns[name] = series
    if undefined:
        warn(
            "Logs of values that are not positive, and growth from zero, were left missing in "
            f"{count_of(len(undefined), 'series')}: {', '.join(undefined[:5])}. "
            "Change the code in the file, or pass transform=False.",
            DataWarning,
        )
    return pd.DataFrame(columns)


def _blank_outliers(panel: pd.DataFrame) -> pd.DataFrame:
    """Return the panel with NaN where |x - median| > 10 IQR, the rule of McCracken and Ng (2016).

    The quartiles are MATLAB's (Hazen, 1914), and leave out the first two rows, which differences
    empty. A series whose IQR is zero is left alone.
    """
    values = panel.to_numpy(copy=True)
    for series in values.T:
        sample = series[2:][~np.isnan(series[2:])]
        if len(sample):
            lower, median, upper = np.quantile(sample, [0.25, 0.5, 0.75], method="hazen")
            if upper > lower:  # Otherwise every move of a mostly constant series would go.
                series[np.abs(series - median) > _OUTLIER_RANGES * (upper - lower)] = np.nan
    return pd.DataFrame(values, panel.index, panel.columns)
