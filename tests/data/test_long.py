import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mfmodel._data.long import long_layout


@pytest.mark.parametrize("seed", range(3))
def test_any_row_order_gives_the_pivot(seed):
    keys = pd.MultiIndex.from_product([list("cab"), [2001, 1999, 2000]], names=["unit", "year"])
    table = keys.to_frame(index=False).assign(x=np.arange(9.0)).sample(7, random_state=seed)
    expected = table.pivot(index="year", columns="unit", values="x")
    layout = long_layout(table["unit"], table["year"])
    panel = pd.DataFrame(layout.spread(table["x"].astype("Int64")), layout.periods, layout.units)
    pd.testing.assert_frame_equal(panel, expected)
    assert_array_equal(layout.units[layout.columns], table["unit"])


def test_duplicate_pairs_and_missing_keys_are_named():
    with pytest.raises(ValueError, match=r"1 \(entity, time\) pair: \('b', 2\)"):
        long_layout(["a", "b", "b"], [2, 2, 2])
    with pytest.raises(ValueError, match=r"time \('year'\) is missing in 1 row, labelled 1"):
        long_layout(["a", "b"], pd.Series([2000, None], name="year"))


def test_an_enormous_panel_is_refused():
    keys = np.arange(200_000)
    with pytest.raises(ValueError, match=r"200,000 periods x 200,000 units.*max_cells"):
        long_layout(keys, keys)
    assert long_layout([1, 2], [1, 2], max_cells=4).spread([5, 6])[1, 1] == 6
