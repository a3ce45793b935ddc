"""The script that reproduces the paper's simulations."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfmodel as mf

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"


@pytest.fixture
def replicate(monkeypatch):
    pytest.importorskip("matplotlib", reason="the script draws figures")
    if not EXAMPLES.is_dir():
        pytest.skip("docs/examples is absent")
    monkeypatch.syspath_prepend(EXAMPLES)
    script = importlib.import_module("replicate")

    def run(folder, options, *more):
        script.main([str(folder), "--sizes", "60", *options.split(), *map(str, more)])

    return run


def test_all_six_tables_and_both_figures_are_written(replicate, tmp_path):
    replicate(tmp_path, "--replications 2 --normality-replications 5 --errors t1 D2 skew3.0")
    tables = (tmp_path / "tables.md").read_text()
    for design in ("S1", "S2", "S3"):
        assert f"## Factor estimation accuracy, {design}" in tables
        assert f"## Factor number estimation, {design}" in tables
    for figure in ("histograms.png", "intervals.png"):
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")

    accuracy = pd.read_csv(tmp_path / "accuracy.csv")
    assert accuracy["replications"].tolist() == [2] * 15
    ratios = []
    for seed in pd.read_csv(tmp_path / "replications/pca/skew3.0_60_60.csv")["seed"]:
        panel = mf.simulate(60, 60, errors="skew3.0", center="mean", seed=seed)
        ratios.append(mf.trace_ratio(np.linalg.svd(panel.data)[0][:, :3], panel.factors))
    cell = accuracy.query("estimator == 'pca' and errors == 'skew3.0'").iloc[0]
    assert cell["mean"] == pytest.approx(np.mean(ratios), abs=1e-6)
    assert cell["error"] == pytest.approx(abs(ratios[0] - ratios[1]) / 2, abs=1e-6)
    assert f"{cell['mean']:.3f} ({cell['error']:.4f})" in tables


def test_a_stopped_run_resumes_without_repeating_work(replicate, tmp_path, monkeypatch):
    options = "--studies modal --errors t3 --replications"
    replicate(tmp_path / "whole", options, 5)

    simulate, seeds = mf.simulate, []

    def stop_at_the_tenth_draw(*arguments, seed, **settings):
        seeds.append(seed)
        if len(seeds) == 10:
            raise KeyboardInterrupt
        return simulate(*arguments, seed=seed, **settings)

    monkeypatch.setattr(mf, "simulate", stop_at_the_tenth_draw)
    monkeypatch.setattr("replication.store._SAVE_EVERY", 2)
    with pytest.raises(KeyboardInterrupt):
        replicate(tmp_path / "parts", options, 4)
    for n_replications in (4, 5, 3, 5):
        replicate(tmp_path / "parts", options, n_replications)
        accuracy = pd.read_csv(tmp_path / "parts/accuracy.csv")
        assert accuracy["replications"].tolist() == [n_replications] * 3
    assert len(seeds) == 3 * 5 + 2  # the unsaved pair is drawn twice
    for name in ("accuracy.csv", "tables.md"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_the_comparison_with_the_paper(replicate, tmp_path, shared):
    options = "--studies modal median --errors t3 D3 --replications 20 --paper"
    replicate(tmp_path, options, shared / "paper")
    cells = pd.read_csv(tmp_path / "accuracy.csv").set_index("errors")
    assert cells.loc["t3", "paper"].tolist() == [0.969, 0.969, 0.966, 0.962]
    assert cells.loc["t3", "difference"].min() > -0.005  # within 0.005 of the paper, or better
    listed = (tmp_path / "comparison.md").read_text().partition("### Cells that differ")[2]
    assert "| D3 | modal | 5 | 60 | 60 |" in listed
    apart = (cells["mean"] - cells["paper"]).abs() > 0.005
    assert listed.count("| 60 | 60 |") == apart.sum() < len(cells)

    replicate(tmp_path, "--studies count --errors t3 --replications 2 --paper", shared / "paper")
    counts = pd.read_csv(tmp_path / "counts.csv").query("c == 5").set_index("estimator")["paper"]
    assert counts.to_dict() == {
        "rank_mean": 2.45,
        "rank_correct": 0.48,
        "ic_mean": 2.93,
        "ic_correct": 0.93,
    }


@pytest.mark.parametrize("options", ["--replications 1", "--paper nowhere", "--errors t4"])
def test_bad_options_stop_the_script_before_any_work(replicate, tmp_path, capsys, options):
    with pytest.raises(SystemExit):
        replicate(tmp_path, options)
    assert options.split()[0] in capsys.readouterr().err.splitlines()[-1]
    assert not any(tmp_path.iterdir())
