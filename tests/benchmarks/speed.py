"""Print mfmodel's speed as ratios to its peers, measured side by side.

    python tests/benchmarks/speed.py [PART ...]

It needs the extra `dev`, an idle machine and 3 GB of memory. Panels have t3 errors and three
factors. Each time is the least of several runs, with the rivals taking turns, on one thread unless
stated. Fits include building the model; standard errors are computed on first use and do not count.
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import twin
from sklearn.decomposition import PCA as RandomizedPCA
from statsmodels.multivariate.pca import PCA
from studies import paper_model
from threadpoolctl import threadpool_limits

import mfmodel as mf
from mfmodel._core.kernels import GAUSSIAN
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.steps import Stepper
from mfmodel._native import BUILD


def least_times(*tasks, seconds=3.0):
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


def whole_fits():
    small, large = panel(200, 200), panel(2000, 2000)
    compare("fit / statsmodels PCA, 200 x 200", fit(small), lambda: PCA(small, ncomp=3), 1.5, True)
    randomized = RandomizedPCA(3, svd_solver="randomized", random_state=0)
    work = "fit / scikit-learn randomized PCA, 2000 x 2000"
    compare(work, fit(large), lambda: randomized.fit_transform(large), 3, True)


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
    problem = Problem(values, np.empty((size, 0)), np.empty((0, size, size)))
    estimate = Estimate.of(problem, drawn.factors.to_numpy(), drawn.loadings.to_numpy())
    stepper = Stepper(problem, GAUSSIAN, 2.0)

    def batched():
        twin.em_pass(values.T, estimate.factors, estimate.loadings, 2.0)
        twin.em_pass(by_period, estimate.loadings, estimate.factors, 2.0)

    return batched, lambda: (stepper.units(estimate), stepper.periods(estimate))


def counts():
    for size in (200, 2000):
        values = panel(size, size)
        for rule, target in (("auto", 5), ("ic", 12)):
            work = f"n_factors={rule!r} / n_factors=3, {size} x {size}"
            compare(work, fit(values, rule), fit(values), target, True)


def threads():
    values, work = panel(2000, 2000), both_sides(2000, 3)[1]

    def ten_passes(_=None):
        for _ in range(5):
            work()

    with ThreadPoolExecutor(2) as pool:
        one, two, alone, together = least_times(
            fit(values),
            fit(values, n_threads=2),
            ten_passes,
            lambda: list(pool.map(ten_passes, range(2))),
            seconds=15,
        )
    detail = f"{1e3 * one:.4g} ms / {1e3 * two:.4g} ms"
    report("one thread / two, 2000 x 2000", one / two, 1.6, False, detail)
    print(
        f"    the machine's limit, from two independent runs of passes: {2 * alone / together:.2f}"
    )


def scaling():
    large = panel(10_000, 5_000)
    tenth = panel(3_162, 1_581)
    compare("10,000 x 5,000 / a tenth of the cells", fit(large), fit(tenth), 12, True)
    tracemalloc.start()
    fit(large)()
    peak = tracemalloc.get_traced_memory()[1] + large.nbytes
    tracemalloc.stop()
    work = "peak memory, the caller's panel included / that panel"
    report(work, peak / large.nbytes, 3.5, True, f"{peak / 1e6:.0f} MB")


def long_sides():
    for shape in ((100, 100_000), (100_000, 100)):
        values, start = panel(*shape), time.perf_counter()
        results = fit(values, "auto")()
        fitted = time.perf_counter()
        str(results.summary())
        print(
            f"{shape[0]:,} periods x {shape[1]:,} units: {results.n_factors} factors found and "
            f"fitted in {fitted - start:.1f} s, summary in {time.perf_counter() - fitted:.1f} s"
        )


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
        whole_fits,
        paper_settings,
        passes,
        counts,
        threads,
        scaling,
        long_sides,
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
    with threadpool_limits(1):
        for name in chosen:
            PARTS[name]()
