"""Time a 200 x 200 median fit beside the same alternation over statsmodels' QuantReg.

    cd tests && python -m benchmarks.quantile_speed

Both take the same start and the same rule for stopping, on one thread. Times are CPU seconds.
"""

import time
import warnings

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg
from threadpoolctl import threadpool_limits

import mfmodel as mf
from mfmodel._core import tuning
from mfmodel._core.exact import descend
from mfmodel._core.start import robust_start

N_FACTORS = 3
TARGET = 20


def quantreg(values, varying, design, coefficients):
    for row, outcome in enumerate(values):
        coefficients[row] = QuantReg(outcome, design).fit(q=0.5).params
    return 0.5 * np.abs(values - coefficients @ design.T).sum(axis=1)


def with_statsmodels(problem):
    start = robust_start(problem, N_FACTORS).estimate
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # QuantReg reaches its iteration limit now and then
        return descend(problem, start, quantreg, tuning.QUANTILE)


def timed(task, *arguments):
    started = time.process_time()
    outcome = task(*arguments)
    return time.process_time() - started, outcome


def main():
    data = mf.simulate(200, 200, N_FACTORS, errors="t3").data
    with threadpool_limits(1):
        runs = [timed(lambda: mf.QuantileFactorModel(data, N_FACTORS).fit()) for _ in range(5)]
        ours, results = np.median([seconds for seconds, _ in runs]), runs[0][1]
        theirs, solution = timed(with_statsmodels, results._fit.panel.problem)
    for name, seconds, n_iterations, objective in (
        ("mfmodel", ours, results.n_iter, results.objective),
        ("QuantReg", theirs, solution.n_iterations, solution.objective),
    ):
        print(f"{name:9}{seconds:8.3f} s{n_iterations:4} iterations   objective {objective:.6f}")
    print(f"{theirs / ours:.0f} times as fast; the target is {TARGET}")


if __name__ == "__main__":
    main()
