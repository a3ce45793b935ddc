"""Print mfmodel's speed as ratios to its peers, measured side by side.

    cd tests && python -m benchmarks.speed [PART ...]

It needs the extra `dev`, an idle machine and 2 GB of memory. Panels have t3 errors and three
factors. Each time is the least of several runs, with the rivals taking turns, on one thread unless
stated. A fit includes building the model. A whole call also counts the factors, and prints the
summary with its standard errors.
"""

import argparse
import compileall
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks import peers
from helpers import panels, twin
from helpers.studies import paper_model
from scipy.signal import lfilter
from sklearn.decomposition import PCA as RandomizedPCA
from statsmodels.multivariate.pca import PCA
from threadpoolctl import threadpool_limits

import mfmodel as mf
from mfmodel._core.cells import Cells
from mfmodel._core.kernels import GAUSSIAN
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.steps import Stepper
from mfmodel._native import BUILD

FRED = Path(__file__).parents[3] / "shared" / "data" / "FRED-QD_2019m09.csv"


def least_times(*tasks, seconds=10.0):
    """Each task's least time, over at least three rounds."""
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < deadline:
        times.append([])
        for task in tasks:
            start = time.perf_counter()
            task()
            times[-1].append(time.perf_counter() - start)
    return np.min(times, axis=0)


def report(work, ratio, target, at_most, detail):
    met = ratio <= target if at_most else ratio >= target
    goal = f"{'<=' if at_most else '>='} {target:g}"
    print(f"{work:<58}{ratio:7.2f}  {goal:<7}{'met' if met else 'MISSED':<8}{detail}", flush=True)


def compare(work, first, second, target, at_most):
    """Report the time of `first` over that of `second`."""
    times = least_times(first, second)
    detail = f"{1e3 * times[0]:.4g} ms / {1e3 * times[1]:.4g} ms"
    report(work, times[0] / times[1], target, at_most, detail)


def panel(n_periods, n_units):
    return np.ascontiguousarray(mf.simulate(n_periods, n_units).data)


def fit(values, n_factors=3, n_threads=1):
    return lambda: mf.ModalFactorModel(values, n_factors).fit(n_threads=n_threads)


def call(values, n_threads=1):
    return lambda: str(mf.ModalFactorModel(values).fit(n_threads=n_threads).summary())


def randomized_pca(values):
    return lambda: RandomizedPCA(3, svd_solver="randomized", random_state=0).fit_transform(values)


def whole_calls():
    if FRED.exists():
        fred = mf.read_fred(FRED).loc["1960Q1":].dropna(axis=1)
        work = "whole call / statsmodels PCA, FRED-QD, {} x {}".format(*fred.shape)
        compare(work, call(fred), lambda: PCA(fred, ncomp=8), 7, True)
    else:
        print(f"FRED-QD is skipped: there is no {FRED}")
    for shape, target in (((2000, 2000), 5), ((100, 20_000), 7)):
        values, work = panel(*shape), "whole call / randomized PCA, {} x {}".format(*shape)
        compare(work, call(values), randomized_pca(values), target, True)


def fits():
    small, large = panel(200, 200), panel(2000, 2000)
    compare("fit / statsmodels PCA, 200 x 200", fit(small), lambda: PCA(small, ncomp=3), 1.5, True)
    compare("fit / randomized PCA, 2000 x 2000", fit(large), randomized_pca(large), 2, True)


def missing_values():
    """A tenth of the cells are missing. The fit is timed apart."""

    def times(data, n_factors):
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            results = fit(data, n_factors)()
            fitted = time.perf_counter()
            results.impute()
            seconds.append((fitted - start, time.perf_counter() - fitted))
        return np.min(seconds, axis=0)

    if FRED.exists():
        fred, start = panels.hide(mf.read_fred(FRED).loc["1960Q1":], 0), time.perf_counter()
        peers.iterative_impute(fred)
        theirs, ours = time.perf_counter() - start, times(fred, "auto")[1]
        detail = f"{1e3 * ours:.4g} ms / {1e3 * theirs:.4g} ms"
        report("impute / IterativeImputer, FRED-QD", ours / theirs, 0.1, True, detail)
    for shape, kind in itertools.product(((2000, 2000), (100, 20_000)), ("white", "dependent")):
        values, rng = panel(*shape).copy(), np.random.default_rng(0)
        if kind == "dependent":  # forty sectors, and an AR(0.5)
            sectors = np.tile(rng.normal(size=(shape[0], 40)), shape[1] // 40)
            values += lfilter([1.0], [1.0, -0.5], sectors + rng.normal(size=shape), axis=0)
        values[rng.random(shape) < 0.1] = np.nan
        for count in ("auto", 3):
            fitting, filling = times(values, count)
            work = "impute / fit({}), {} errors, {} x {}".format(count, kind, *shape)
            report(work, filling / fitting, 5, True, f"{filling:.2f} s / {fitting:.2f} s")
        results = fit(values)()
        tracemalloc.start()
        results.impute()
        peak = tracemalloc.get_traced_memory()[1]
        print(f"    its peak memory is {peak / values.nbytes:.1f} panels")
        tracemalloc.stop()


def options():
    for size in (200, 1000):
        values = panel(size, size)

        def errors(cov_type, values=values):
            return lambda: mf.ModalFactorModel(values, 3).fit(cov_type=cov_type, n_threads=1).bse

        tasks = {
            "n_factors='auto'": fit(values, "auto"),
            "n_factors='ic'": fit(values, "ic"),
            "n_factors='cv'": fit(values, "cv"),
            "bandwidth='cv'": lambda values=values: mf.ModalFactorModel(
                values, 3, bandwidth="cv"
            ).fit(n_threads=1),
            "with 'corrected' variances": errors("corrected"),
            "with 'robust' variances": errors("robust"),
        }
        plain, *times = least_times(fit(values), *tasks.values())
        for name, taken in zip(tasks, times, strict=True):
            print(f"{f'{name} / fit, {size} x {size}':<58}{taken / plain:7.2f}", flush=True)


def paper_settings():
    values = panel(200, 200)

    def ours():
        return paper_model(values, c=5).fit(n_threads=1).objective

    # The paper states no tolerance: 1e-8 is our default, and 1e-6 already gives its objective.
    for tol in (1e-8, 1e-6):

        def theirs(tol=tol):
            bandwidth, rng = mf.paper_bandwidth(200, 200), np.random.default_rng(1)
            return twin.amem(values, 3, bandwidth, rng, tol=tol)

        compare(
            f"NumPy AMEM to {tol:g} / fit, paper's settings, 200 x 200", theirs, ours, 20, False
        )
        print(f"    our objective / its objective - 1 = {ours() / theirs() - 1:.1e}")


def passes():
    for size in (200, 2000):
        for n_factors, target in ((3, 4), (8, 2.5)):
            work = f"NumPy pass / compiled pass, r = {n_factors}, {size} x {size}"
            compare(work, *both_sides(size, n_factors), target, False)


def both_sides(size, n_factors):
    """A pass over the units and one over the periods: in NumPy, and compiled."""
    drawn = mf.simulate(size, size, n_factors)
    values = np.asfortranarray(drawn.data)
    by_period = np.ascontiguousarray(values)
    problem = Problem(Cells(values), np.empty((size, 0)), np.empty((0, size, size)))
    estimate = Estimate.of(problem, drawn.factors.to_numpy(), drawn.loadings.to_numpy())
    stepper = Stepper(problem, GAUSSIAN, 2.0)

    def batched():
        twin.em_pass(values.T, estimate.factors, estimate.loadings, 2.0)
        twin.em_pass(by_period, estimate.loadings, estimate.factors, 2.0)

    return batched, lambda: (stepper.units(estimate), stepper.periods(estimate))


def threads():
    values, work = panel(2000, 2000), both_sides(2000, 3)[1]

    def ten_passes(_=None):
        for _ in range(5):
            work()

    with ThreadPoolExecutor(2) as pool:
        one_thread, two_threads, alone, together = least_times(
            fit(values),
            fit(values, n_threads=2),
            ten_passes,
            lambda: list(pool.map(ten_passes, range(2))),
            seconds=15,
        )
    detail = f"{1e3 * one_thread:.4g} ms / {1e3 * two_threads:.4g} ms"
    report("one thread / two, 2000 x 2000", one_thread / two_threads, 1.6, False, detail)
    compare("one thread / two, its whole call", call(values), call(values, 2), 1.6, False)
    if FRED.exists():
        fred = mf.read_fred(FRED).loc["1960Q1":].dropna(axis=1)
        one_thread, two_threads = least_times(call(fred), call(fred, 2))
        gain = one_thread / two_threads
        print(f"{'one thread / two, whole call, FRED-QD':<58}{gain:7.2f}")
    print(
        f"    the machine's limit, from two independent runs of passes: {2 * alone / together:.2f}"
    )


def scaling():
    for shape, tenth in (
        ((6325, 6325), (2000, 2000)),
        ((100, 200_000), (100, 20_000)),
        ((200_000, 100), (20_000, 100)),
    ):
        large, name = panel(*shape), "{} x {}".format(*shape)
        compare(f"whole call, {name} / a tenth of it", call(large), call(panel(*tenth)), 12, True)
        tracemalloc.start()
        call(large)()
        peak = tracemalloc.get_traced_memory()[1] + large.nbytes
        tracemalloc.stop()
        work = "  peak memory, the caller's panel included / that panel"
        report(work, peak / large.nbytes, 3.5, True, f"{peak / 1e6:.0f} MB")


def files():
    """A long file of a million rows, sorted by unit."""
    wide = mf.simulate(500, 2000).data.add_prefix("firm")
    wide.index = pd.period_range("1980-01", periods=500, freq="M", name="date")
    long = wide.reset_index().melt("date", var_name="firm", value_name="ret")
    variants = {
        "all digits": long,
        "numbered units, three more columns": long.assign(
            firm=long["firm"].str[4:], ret=long["ret"].round(6), size=12.5, sic=2834, exchange="N"
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for label, table in variants.items():
            table.to_csv(path := f"{folder}/long.csv", index=False)
            compare(
                f"read_panel / read_csv and pivot, {label}",
                lambda path=path: mf.read_panel(path, entity="firm", time="date", value="ret"),
                lambda path=path: pd.read_csv(path).pivot(
                    index="date", columns="firm", values="ret"
                ),
                3,
                True,
            )


def imports():
    compileall.compile_dir(mf.__path__[0], quiet=1)  # as pip does on installing
    ours, theirs = least_times(
        *(
            lambda name=name: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)
            for name in ("mfmodel", "pandas")
        )
    )
    print(f"import mfmodel / import pandas: {ours / theirs:.2f}  ({ours:.2f} s / {theirs:.2f} s)")


PARTS = {
    part.__name__: part
    for part in (
        whole_calls,
        fits,
        missing_values,
        options,
        paper_settings,
        passes,
        threads,
        scaling,
        files,
        imports,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    print(f"mfmodel {mf.__version__}, {BUILD} build")
    warnings.simplefilter("ignore", mf.DataWarning)  # a few series of FRED look non-stationary
    with threadpool_limits(1):
        for name in chosen:
            PARTS[name]()
