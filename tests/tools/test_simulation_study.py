"""monte_carlo's table, seeds, warnings and failures."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfmodel as mf


def draw(seed, shift=0, name=None):
    return {"draw": shift + np.random.default_rng(seed).normal()}


def test_the_table_has_a_row_for_each_cell_and_replication():
    table = mf.monte_carlo(draw, 2, grid={"shift": (0, 10), "name": iter("ab")})
    assert list(table) == ["shift", "name", "replication", "seed", "draw", "warnings", "failure"]
    assert table[["shift", "name", "replication"]].to_numpy().tolist() == [
        [shift, name, number] for shift in (0, 10) for name in "ab" for number in (0, 1)
    ]
    assert table["draw"].tolist() == [draw(x.seed, x.shift)["draw"] for x in table.itertuples()]
    assert table[["warnings", "failure"]].isna().all(axis=None)


def test_replications_are_independent_draws():
    draws = mf.monte_carlo(draw, 2000)["draw"]
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert abs(draws.autocorr()) < 0.07


def test_a_study_can_be_split_by_replication_or_by_cell():
    whole = mf.monte_carlo(draw, 5, grid={"shift": [0, 10]}, seed=7)
    part = mf.monte_carlo(draw, range(3, 5), grid={"shift": [10]}, seed=7)
    pd.testing.assert_frame_equal(part, whole.tail(2).reset_index(drop=True), check_exact=True)


def test_neighbouring_seeds_give_unrelated_studies():
    first, second = (set(mf.monte_carlo(draw, 50, seed=seed)["seed"]) for seed in (0, 1))
    assert len(first | second) == 100


def test_the_forms_of_result():
    assert mf.monte_carlo(lambda seed: np.True_, 2)["value"].tolist() == [True, True]
    assert mf.monte_carlo(lambda seed: pd.Series({"a": 1, "b": 2}), 1)["b"].tolist() == [2]
    table = mf.monte_carlo(lambda seed: [{"model": "a"}, {"model": "b"}], 2)
    assert (table["replication"].tolist(), "".join(table["model"])) == ([0, 0, 1, 1], "abab")


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_warnings_and_failures_are_kept_and_reported_once(backend):
    def experiment(seed, case):
        if case != "quiet":
            warnings.warn(f"{case} {seed}", mf.ConvergenceWarning, stacklevel=1)
        if case == "fails":
            raise KeyError("gdp")
        return 1.0

    with joblib.parallel_config(backend=backend), pytest.warns(mf.MFModelWarning) as caught:
        table = mf.monte_carlo(experiment, 2, grid={"case": ["quiet", "warns", "fails"]}, n_jobs=2)
    failed, warned = caught
    assert (failed.category, warned.category) == (mf.DataWarning, mf.ConvergenceWarning)
    assert "2 of 6 replications failed" in str(failed.message)
    assert f"experiment(seed={table['seed'][0]}, case='fails')" in str(failed.message)
    assert "in 4 of 6 replications" in str(warned.message)
    assert warned.filename == __file__
    assert table["value"].isna().tolist() == [False] * 4 + [True] * 2
    assert table["failure"].dropna().tolist() == ["KeyError: 'gdp'"] * 2
    assert table["warnings"].dropna().tolist() == [
        f"ConvergenceWarning: {row.case} {row.seed}" for row in table.iloc[2:].itertuples()
    ]


def test_a_study_in_which_all_fails_raises_with_the_traceback():
    with pytest.raises(RuntimeError, match=r"(?s)Every replication failed.*in draw.*TypeError"):
        mf.monte_carlo(draw, 2, grid={"shift": ["text"]})


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"experiment": "draw"}, TypeError, "experiment must be a function"),
        ({"experiment": lambda seed: None}, TypeError, "must return a number.*returned None"),
        ({"experiment": lambda seed: []}, TypeError, "one or more"),
        ({"experiment": lambda seed: {"seed": 1}}, ValueError, "'seed'.*Rename"),
        ({"experiment": lambda seed: pd.Series(1, ["a", "a"])}, ValueError, "repeats a label"),
        ({"grid": {"draw": [1]}, "experiment": lambda **x: draw(0)}, ValueError, "'draw'.*Rename"),
        ({"replications": 0}, ValueError, "replications"),
        ({"replications": range(-1, 2)}, ValueError, "replications"),
        ({"replications": range(2, 2)}, ValueError, "replications"),
        ({"grid": [1, 2]}, TypeError, "grid must be a dict"),
        ({"grid": {"name": "t3"}}, TypeError, "must be a list"),
        ({"grid": {"name": []}}, ValueError, "is empty"),
        ({"grid": {"seed": [1]}}, ValueError, "names in grid"),
        ({"seed": -1}, ValueError, "seed"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        mf.monte_carlo(**{"experiment": draw, "replications": 2, **arguments})
