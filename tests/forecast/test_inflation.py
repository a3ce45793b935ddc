import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).resolve().parents[2] / "docs" / "examples" / "inflation.py"


@pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")
@pytest.mark.parametrize(
    ("options", "n_series", "n_models"), [([], 210, 9), (["--defaults"], 247, 4)]
)
def test_the_study_runs_on_a_short_stretch(
    shared, monkeypatch, capsys, options, n_series, n_models
):
    path = shared / "data" / "FRED-QD_2019m09.csv"
    arguments = [str(SCRIPT), str(path), "--end", "1990Q4", "--jobs", "1", *options]
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(str(SCRIPT), run_name="__main__")
    output = capsys.readouterr().out
    assert output.startswith(f"{n_series} series; targets 1990Q1 to 1990Q4")
    assert "\n0 failed forecasts" in output
    rows = [line.split()[1:] for line in output.splitlines() if line.split()[:1] == ["full"]]
    figures = np.array(rows, dtype=float)
    assert figures.shape == (8, n_models)
    assert (figures[:4, 0] == 1).all()
    assert (figures > 0).all()
