import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import HOSTILE, KINDS, messy_fit, model_of, panel

import mfmodel as mf

pytest.importorskip("matplotlib").use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def plots_of(results):
    names = ("factors", "loadings", "residuals", "weights")
    return [*(getattr(results, f"plot_{name}") for name in names), results.selection.plot]


def line_of(axes, start):
    (line,) = (line for line in axes.lines if line.get_label().startswith(start))
    return line


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_draws_on_the_callers_axes(kind):
    for plot in plots_of(messy_fit(kind)):
        figure, axes = pyplot.subplots()
        assert plot(ax=axes) is figure and axes.has_data()
        assert pyplot.get_fignums() == [figure.number]
        pyplot.close(figure)


def test_factors_and_bands_lie_on_a_date_axis():
    results = messy_fit("modal")
    (axes,) = results.plot_factors("F2", alpha=0.2).axes
    x, y = line_of(axes, "F2").get_data()
    assert x[4] == np.datetime64("2001-01-01")
    np.testing.assert_array_equal(y, results.factors["F2"])
    band = np.concatenate([path.vertices[:, 1] for path in axes.collections[0].get_paths()])
    lower, upper = results.factors_conf_int(0.2)
    assert set(band) == set(lower["F2"].dropna()) | set(upper["F2"].dropna())
    with pytest.raises(ValueError, match=r"'F1', 'F2'.*got 'F3'"):
        results.plot_factors("F3")


def test_largest_loadings_carry_their_names_and_intervals():
    results = messy_fit("modal")
    axes = results.plot_loadings(n_series=5).axes[1]
    names = results.std_loadings["F2"].abs().nlargest(5).index
    assert [tick.get_text() for tick in axes.get_yticklabels()] == list(names)
    values = results.std_loadings.loc[names, "F2"]
    np.testing.assert_array_equal(line_of(axes, "F2").get_xdata(), values)
    lower = results.conf_int()[0].loc[names, "F2"] * values / results.loadings.loc[names, "F2"]
    np.testing.assert_allclose([ends[0, 0] for ends in axes.collections[0].get_segments()], lower)
    assert len(results.plot_loadings("F1", n_series=99).axes[0].get_yticks()) == 23


def test_residual_density_finds_a_known_mode():
    errors = np.random.default_rng(0).gamma(3, size=(300, 200))  # the mean is 3 and the mode 2
    (axes,) = mf.PrincipalFactorModel(errors, 0, standardize=False).fit().plot_residuals().axes
    x, density = line_of(axes, "Density").get_data()
    assert density.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.01)
    assert line_of(axes, "Mode").get_xdata()[0] == pytest.approx(-1, abs=0.15)
    assert len(axes.lines) == 2  # no kernel


def test_kernel_has_the_fits_bandwidth():
    results = messy_fit("modal")
    x, y = line_of(results.plot_residuals().axes[0], "Kernel").get_data()
    np.testing.assert_allclose(y / y.max(), np.exp(-0.5 * (x / results.bandwidth) ** 2), atol=1e-4)


def test_map_holds_the_weights_in_the_order_of_time():
    results = model_of("modal", panel().iloc[::-1]).fit()
    cells = results.plot_weights().axes[0].collections[0].get_array()
    np.testing.assert_array_equal(cells, results.weights.sort_index().T)


def test_map_of_a_wide_panel_averages_blocks():
    results = mf.ModalFactorModel(mf.simulate(12, 1001, 1, missing=0.1).data, 0).fit()
    axes, colorbar = results.plot_weights().axes
    expected = results.weights.T.groupby(np.arange(1001) // 3).mean()
    np.testing.assert_allclose(axes.collections[0].get_array().filled(np.nan), expected)
    assert "3 series" in colorbar.get_ylabel()


@pytest.mark.parametrize("kind", KINDS)
def test_selection_draws_every_criterion(kind):
    selection = messy_fit(kind).selection
    lines = [line for axes in selection.plot().axes for line in axes.lines]
    for name, column in selection.table.drop(columns="objective", errors="ignore").items():
        (line,) = (line for line in lines if line.get_label().startswith(name))
        expected = column.iloc[1] if name == "threshold" else column
        np.testing.assert_array_equal(line.get_ydata(), expected)


def test_scales_are_drawn_for_periods_and_extreme_series():
    results = messy_fit("modal")
    periods, units = results.plot_scales().axes
    np.testing.assert_array_equal(periods.lines[0].get_ydata(), results.period_scales)
    standard = (results.unit_scales * results.std_loadings.F1 / results.loadings.F1).dropna()
    assert units.get_yticklabels()[-1].get_text() == standard.idxmax()
    assert units.patches[0].get_width() == pytest.approx(standard.min())
    periods.clear()
    assert results.plot_scales(ax=periods) is periods.figure and len(periods.lines) == 2


def test_without_factors_the_plots_say_so():
    results = messy_fit("modal", 0)
    for figure in (results.plot_factors(), results.plot_loadings()):
        assert "no factors" in figure.axes[0].texts[0].get_text()


def test_names_are_not_read_as_mathematics():
    data = panel(n_units=len(HOSTILE)).set_axis(HOSTILE, axis=1)
    data.index = pd.Index([rf"$\bad{number}$" for number in range(len(data))])
    results = model_of("modal", data, 1).fit()
    results.plot_factors().canvas.draw()  # raises on bad mathematics
    for figure in (results.plot_loadings(), results.plot_weights()):
        figure.canvas.draw()
        ticks = {tick.get_text() for tick in figure.axes[0].get_yticklabels()}
        assert {r"\input{nothing} \$\frac\$ #~^", "two lines"} <= ticks


@pytest.mark.parametrize("n_units", [49, 80])
def test_the_map_of_weights_names_every_series_that_it_has_room_for(n_units):
    figure = mf.ModalFactorModel(mf.simulate(40, n_units).data, 1).fit().plot_weights()
    assert len(figure.axes[0].get_yticklabels()) == n_units
