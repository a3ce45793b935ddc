"""Agreement with the results of the authors' MATLAB code, and with the paper's formulas."""

import numpy as np
import pandas as pd
import pytest
from helpers import studies, twin
from numpy.testing import assert_allclose

import mfmodel as mf


@pytest.mark.parametrize("name", ["cauchy", "fred_qd", "skewed", "student3"])
@pytest.mark.parametrize("method", ["auto", "amem"])
@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_the_authors_results(shared, name, method):
    reference = np.load(shared / "reference" / f"{name}.npz")
    results = mf.ModalFactorModel(
        reference["panel"],
        reference["factors"].shape[1],
        bandwidth=float(reference["bandwidth"]),
        **studies.PAPER_MODEL,
    ).fit(method=method, tol=1e-12, cov_type="asymptotic")
    common = reference["factors"] @ reference["loadings"].T
    assert np.abs(results.common.to_numpy() - common).max() < 1e-3 * np.abs(common).max()
    assert_allclose(results.factors_bse, reference["factors_bse"], rtol=1e-3)
    assert_allclose(results.loadings_bse, reference["loadings_bse"], rtol=1e-3)
    assert_allclose(results.objective, reference["objective"], rtol=1e-9)


@pytest.mark.parametrize("errors", ["t1", "t2", "t3"])
def test_the_papers_trace_ratios(shared, errors):
    table = pd.read_csv(shared / "paper" / "trace_ratio.csv")
    published = table.query("errors == @errors and c == 5 and T == 100 and N == 100").trace_ratio
    panels = [mf.simulate(errors=errors, seed=seed) for seed in range(30)]
    fits = [studies.paper_model(panel.data, 5).fit() for panel in panels]
    ratios = [mf.trace_ratio(f.factors, p.factors) for f, p in zip(fits, panels, strict=True)]
    assert np.mean(ratios) > published.item() - 0.004


def test_amem_reaches_the_maximum_that_plain_numpy_reaches():
    data = mf.simulate(50, 41, errors="t2").data
    results = studies.paper_model(data, 5).fit(method="amem")
    expected = twin.amem(data.to_numpy(), 3, results.bandwidth, np.random.default_rng(5), tol=1e-10)
    assert_allclose(results.objective, expected, rtol=1e-7)


@pytest.mark.parametrize("kernel", twin.KERNELS)
def test_plug_in_covariances_with_covariates_and_missing_cells(kernel):
    rng = np.random.default_rng(3)
    shared, varying = rng.normal(5, 3, 60), rng.normal(-2, 0.1, (60, 45))
    data = mf.simulate(60, 45, 2, missing=0.15).data * 7 + 30 * varying + shared[:, None]
    exog = {"varying": varying, "shared": shared}
    model = mf.ModalFactorModel(
        data, 2, exog=exog, standardize=False, kernel=kernel, **studies.PLAIN
    )
    results = model.fit(cov_type="asymptotic", tol=1e-12)
    resid, bandwidth = results.resid.to_numpy(), results.bandwidth
    assert_allclose(results.objective, twin.objective(resid, bandwidth, kernel), rtol=1e-10)
    for unit in (0, 44):
        design = np.column_stack([np.ones(60), varying[:, unit], shared, results.factors])
        expected = twin.sandwich(resid[:, unit], design, bandwidth, kernel)
        assert_allclose(results.bse.iloc[unit], np.sqrt(expected.diagonal()), rtol=1e-4)
        assert_allclose(results.loadings_cov[unit], expected[3:, 3:], rtol=1e-4)
        scores = np.nan_to_num(twin.derivatives(kernel, resid[:, unit] / bandwidth)[0])
        assert_allclose(scores @ design, 0, atol=1e-3)
    for period in (0, 59):
        expected = twin.sandwich(resid[period], results.loadings.to_numpy(), bandwidth, kernel)
        assert_allclose(results.factors_cov[period], expected, rtol=1e-4)


def test_the_papers_selectors_follow_its_formulas():
    data = mf.simulate(90, 120).data
    bandwidth = mf.paper_bandwidth(90, 120)
    selection = studies.paper_model(data, 5, "ic").select_n_factors()
    table = selection.table
    assert_allclose(table.objective[0], twin.objective(data.to_numpy(), bandwidth))
    assert_allclose(table.objective[3], studies.paper_model(data, 5).fit().objective, rtol=1e-4)
    penalty = 3 / 7 * (table.objective[8] - table.objective[0]) * 90 ** (-4 / 7 * 0.4)
    assert_allclose(table.ic[1:], -table.objective[1:] + penalty * np.arange(1, 9))
    assert_allclose(table.threshold[1:], table.eigenvalue[1] * 90 ** (-4 / 7 * 0.3))
    assert table.objective.is_monotonic_increasing
    assert selection.choices.to_dict() == {"auto": 3, "ic": 3, "rank": 3}


def test_a_very_wide_bandwidth_gives_principal_components():
    data = mf.simulate(60, 50, errors="normal").data
    with pytest.warns(mf.SpecificationWarning, match="as in a PCA"):
        results = mf.ModalFactorModel(data, 3, standardize=False, bandwidth=1e3).fit()
    left, singular, right = np.linalg.svd(data - data.mean(), full_matrices=False)
    assert_allclose(results.common, left[:, :3] * singular[:3] @ right[:3], atol=1e-3)
    assert_allclose(results.intercepts, data.mean(), atol=1e-3)
