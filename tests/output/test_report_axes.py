import numpy as np
import pandas as pd
import pytest

from mfmodel._output.axes import figure_and_axes, plain_text, x_values

Figure = pytest.importorskip("matplotlib.figure").Figure


def test_given_axes_lead_to_their_top_figure():
    figure = Figure()
    axes = figure.subfigures(1, 2)[0].subplots(2)
    assert figure_and_axes(axes, 2) == (figure, list(axes))
    with pytest.raises(ValueError, match="needs 3 Axes, but ax holds 2"):
        figure_and_axes(axes, 3)
    with pytest.raises(TypeError, match="ax must be matplotlib Axes"):
        figure_and_axes(figure)


def test_new_figure_has_no_spare_axes():
    from matplotlib import pyplot

    figure, axes = figure_and_axes(None, 3, nrows=2, ncols=2)
    pyplot.close(figure)
    assert figure.axes == axes and len(axes) == 3


def test_x_values():
    ax = Figure().subplots()
    quarters = x_values(pd.period_range("1999Q4", periods=2, freq="Q"), ax)
    np.testing.assert_array_equal(quarters, np.array(["1999-10-01", "2000-01-01"], "datetime64[D]"))
    assert list(x_values(pd.Index([1990, 1995]), ax)) == [1990, 1995]
    assert list(x_values(pd.Index(["a", "b"]), ax)) == [0, 1]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # old matplotlib's use of pyparsing
def test_dollars_are_not_mathematics():
    figure = Figure()
    title = figure.suptitle(r"US$ \bad^ per C$")
    with pytest.raises(ValueError):
        figure.draw_without_rendering()
    title.set_text(plain_text(title.get_text()))
    figure.draw_without_rendering()
