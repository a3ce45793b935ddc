"""The ``cov_type`` and ``cov_kwds`` of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._core.hac import default_maxlags
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.panel.convert import Table
from mfmodel._time.spacing import check_order
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import IntArray

FactorCovType: TypeAlias = Literal["robust", "corrected", "asymptotic", "hac"]

# Each cov_type, with what it takes in cov_kwds. In a factor model "robust" allows for dependence
# over time and across series. In a pooled regression it allows for heteroskedasticity alone.
_FACTOR_KEYWORDS = {
    "robust": ("groups", "maxlags"),
    "corrected": (),
    "asymptotic": (),
    "hac": ("maxlags",),
}
_POOLED_KEYWORDS = {
    "clustered": ("groups",),
    "driscoll-kraay": ("maxlags",),
    "robust": (),
    "unadjusted": (),
}
_CLUSTERS = "entity", "time", "both"
_LARGEST_GROUP = 1 / 3  # of the series; the factors absorb most of a larger group's common error


@dataclass(frozen=True)
class CovOptions:
    """The kind of standard errors. ``groups`` numbers each series' group from zero.

    ``maxlags`` is None where each series is to get its own. ``clusters`` names those of a panel
    regression: "entity", "time", "both" or "groups", which may differ from cell to cell.
    """

    cov_type: str
    maxlags: int | None
    groups: IntArray | None = None
    clusters: str = ""

    def __str__(self) -> str:
        if self.clusters:
            return f"{self.cov_type} ({self.clusters})"
        parts = [self.cov_type]
        if self.cov_type not in ("corrected", "asymptotic") and self.maxlags is not None:
            parts.append(count_of(self.maxlags, "lag"))
        if self.groups is not None:
            parts.append(count_of(self.groups.max() + 1, "group"))
        return ", ".join(parts)


def read_cov_options(cov_type: str, cov_kwds: Mapping[str, Any] | None, table: Table) -> CovOptions:
    """Return a factor model's options, after checking the two arguments against the panel."""
    keywords = _checked_keywords(cov_type, cov_kwds, _FACTOR_KEYWORDS)
    maxlags: int | None = 0
    if cov_type == "hac":
        maxlags = _check_lags(keywords.get("maxlags", default_maxlags(len(table.index))), table)
        check_order(table.index, "cov_type='hac'")
    elif cov_type == "robust":
        maxlags = keywords.get("maxlags")
        if maxlags is not None:
            maxlags = _check_lags(maxlags, table)
    groups = keywords.get("groups")
    if groups is None:
        return CovOptions(cov_type, maxlags)
    codes = group_codes(groups, table.columns)
    _check_group_sizes(codes, table.columns)
    return CovOptions(cov_type, maxlags, codes)


def read_pooled_options(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, table: Table, rows: FormulaData | None
) -> CovOptions:
    """Return the checked options of a regression whose slopes all units share.

    ``rows`` is a formula's data, in which ``groups`` may name a column.
    """
    keywords = _checked_keywords(cov_type, cov_kwds, _POOLED_KEYWORDS)
    if cov_type == "driscoll-kraay":
        default = int(4 * (len(table.index) / 100) ** (2 / 9))  # the usual Newey-West rule
        return CovOptions(cov_type, maxlags=_check_lags(keywords.get("maxlags", default), table))
    if cov_type != "clustered":
        return CovOptions(cov_type, maxlags=None)

    groups = keywords.get("groups")
    if groups is None:
        groups = "entity"
    if isinstance(groups, str) and groups in _CLUSTERS:
        return CovOptions(cov_type, maxlags=None, clusters=groups)
    codes = _cluster_codes(groups, table, rows)
    return CovOptions(cov_type, maxlags=None, groups=codes, clusters="groups")


def _cluster_codes(groups: Any, table: Table, rows: FormulaData | None) -> IntArray:
    """Number the clusters from zero. ``groups`` is a column of ``rows``, or has a label a unit."""
    if rows is not None:
        column = rows.column(groups, "groups")
        if column is not None:
            return _cell_codes(column.array, table)
        is_pair = isinstance(groups, list | tuple) and len(groups) == 2
        if is_pair and len(table.columns) > 2:
            raise ValueError(
                f"groups takes one column; got {groups!r}. "
                "To cluster by entity and time, pass 'both'."
            )
    if isinstance(groups, str):
        check_choice(groups, "groups, unless it maps units to groups,", _CLUSTERS)
    return group_codes(groups, table.columns)


def _cell_codes(labels: np.ndarray, table: Table) -> IntArray:
    """Number each cell's group from zero; one number for each unit, if none changes its group."""
    codes = pd.factorize(labels.ravel())[0].reshape(labels.shape)
    absent = (codes < 0) & ~np.isnan(table.values)
    if absent.any():
        raise ValueError(f"groups is missing in {table.describe(absent)}. Give each row a group.")
    by_unit = codes.max(axis=0)
    never_changes = ((codes == by_unit) | (codes < 0)).all()
    return by_unit if never_changes else codes


def _check_lags(maxlags: object, table: Table) -> int:
    count = check_int(maxlags, "maxlags")
    if count >= len(table.index):
        raise ValueError(f"maxlags must be less than the {len(table.index)} periods; got {count}.")
    return count


def _checked_keywords(
    cov_type: str, cov_kwds: object, accepted: Mapping[str, tuple[str, ...]]
) -> Mapping[str, Any]:
    """Return ``cov_kwds``, if ``cov_type`` is among the ``accepted`` and takes all its keys."""
    check_choice(cov_type, "cov_type", accepted)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict such as {{'maxlags': 4}}; got {cov_kwds!r}.")
    keywords = cov_kwds or {}
    unknown = [name for name in keywords if name not in accepted[cov_type]]
    if unknown:
        uses = (
            f"{name_some(names)} for cov_type={kind!r}" for kind, names in accepted.items() if names
        )
        raise ValueError(
            f"cov_type={cov_type!r} does not take {unknown} in cov_kwds. "
            f"That may hold {', and '.join(uses)}."
        )
    return keywords


def group_codes(groups: Any, series: pd.Index) -> IntArray:
    """Return the (N,) number of each series' group, from zero.

    ``groups`` is a dict or Series from series to group, or a list in the columns' order.
    """
    wanted = "a dict or Series from each series to its group, or a list in the columns' order"
    if isinstance(groups, pd.Series):
        if _looks_like_row_numbers(groups.index, series):
            raise ValueError(
                f"groups has {len(groups):,} numbered rows for {len(series):,} series, like a "
                f"column of long data. Pass {wanted}, such as data.groupby(entity)[name].first()."
            )
        pairs = pd.DataFrame({"series": groups.index.to_flat_index(), "group": groups.to_numpy()})
        named = pairs.drop_duplicates()["series"]
        if named.duplicated().any():
            raise ValueError(
                f"groups gives more than one group to {name_some(named[named.duplicated()])}. "
                "Give each series one."
            )
        groups = groups.to_dict()
    if isinstance(groups, Mapping):
        groups = [groups.get(label) for label in series]
    elif not pd.api.types.is_list_like(groups, allow_sets=False) or getattr(groups, "ndim", 1) != 1:
        raise TypeError(f"groups must be {wanted}; got {groups!r:.60}.")
    labels = pd.Series(list(groups), dtype=object)
    if len(labels) != len(series):
        raise ValueError(
            f"groups has {count_of(len(labels), 'label')} for {len(series):,} series. "
            f"Pass {wanted}."
        )
    codes = pd.factorize(labels)[0]
    absent = series[codes < 0]
    if len(absent):
        raise ValueError(
            f"groups lacks {count_of(len(absent), 'series')}: {name_some(absent)}. "
            f"Pass {wanted}; a series that stands alone gets a group of its own."
        )
    return codes


def _looks_like_row_numbers(index: pd.Index, series: pd.Index) -> bool:
    """Return whether ``index`` numbers long data's rows, which could pass for series' labels."""
    numbered = index.name is None and index.dtype.kind in "iu" and index.is_unique
    return numbered and len(index) >= 2 * len(series) and index.max() < 2 * len(index)


def _check_group_sizes(codes: IntArray, series: pd.Index) -> None:
    """Warn if a group holds too many of the series, and refuse a single group of them all."""
    sizes = np.bincount(codes)
    if sizes.max() > max(_LARGEST_GROUP * len(series), 1):
        message = (
            f"The group of {name_some(series[codes == sizes.argmax()][:1])} holds "
            f"{sizes.max():,} of the {len(series):,} series, so its errors cannot be told from a "
            "factor."
        )
        if len(sizes) == 1:
            raise ValueError(f"{message} Give finer groups, or none.")
        warn(f"{message} Standard errors may be too small; give finer groups.", InferenceWarning)
