import numpy as np
import pytest
from numpy.testing import assert_allclose

import mfmodel as mf

pytest.importorskip("sklearn.utils")
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from mfmodel.sklearn import FactorTransformer

PANEL = mf.simulate(90, 40, 2, missing=0.1)
DATA = PANEL.data.add_prefix("s")


@pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")
@estimator_checks.parametrize_with_checks([FactorTransformer()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [
        "set_output_transform_pandas",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "dataframe_column_names_consistency",
    ],
)
def test_its_checks_of_names(name):
    getattr(estimator_checks, f"check_{name}")("FactorTransformer", FactorTransformer())


def test_it_gives_the_models_factors():
    transformer, results = (
        FactorTransformer().set_output(transform="pandas"),
        mf.ModalFactorModel(DATA).fit(),
    )
    assert transformer.fit_transform(DATA).equals(results.factors)
    assert_allclose(transformer.inverse_transform(results.factors), results.fittedvalues)


@pytest.mark.filterwarnings("ignore:.* is little more than one")
def test_grid_searches_find_the_count_with_a_target_and_without():
    pipeline, counts = make_pipeline(FactorTransformer(), LinearRegression()), [1, 2]
    search = GridSearchCV(pipeline, {"factortransformer__n_factors": counts}, cv=3)
    search.fit(DATA, PANEL.factors.sum(axis=1))
    assert search.best_index_ == 1 and search.best_score_ > 0.8
    assert (
        GridSearchCV(FactorTransformer(), {"n_factors": [1, 2, 8]}, cv=3).fit(DATA).best_index_ == 1
    )


def test_later_steps_always_get_numbers():
    with pytest.warns(mf.SpecificationWarning, match="found no factor; one is kept"):
        transformer = FactorTransformer().fit(mf.simulate(60, 40, 0, errors="normal").data)
    with pytest.warns(mf.DataWarning, match="1 period with fewer than"):
        assert transformer.transform(np.full((1, 40), np.nan)).tolist() == [[0.0]]


def test_a_constant_column_comes_back():
    data, step = mf.simulate(60, 15, 2).data.add_prefix("s").assign(flat=1.5), FactorTransformer(2)
    with pytest.warns(mf.DataWarning, match="constant value"):
        factors = step.fit_transform(data)
    assert (step.inverse_transform(factors)[:, -1] == 1.5).all()
