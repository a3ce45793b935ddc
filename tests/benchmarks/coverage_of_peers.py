"""Print the coverage of the principal and quantile models' 95% intervals, as Markdown.

    cd tests && python -m benchmarks.coverage_of_peers

Entries are percentages for factors / loadings, up to rotation. The last column is the largest
Monte Carlo error in its row.
"""

import warnings
from functools import partial

import numpy as np
from helpers import studies

import mfmodel as mf

N_DRAWS = 20
SIZE = (100, 100)
COV_TYPES = ("asymptotic", "corrected", "hac", "robust")
PARTS = ["factors", "loadings"]
MODELS = {
    "Principal": (mf.PrincipalFactorModel, ("normal", "t3")),
    "Median": (mf.QuantileFactorModel, ("normal", "t3", "t1")),
    "Quantile 0.75": (partial(mf.QuantileFactorModel, quantile=0.75), ("t3",)),
    "Quantile 0.9": (partial(mf.QuantileFactorModel, quantile=0.9), ("normal", "t3")),
    "Quantile 0.99": (partial(mf.QuantileFactorModel, quantile=0.99), ("normal",)),
}


def moments(seed, **case):
    """One panel's coverage, and its square for the Monte Carlo error."""
    shares = studies.coverage(seed, SIZE, **case)
    return shares | {f"{part} squared": shares[part] ** 2 for part in PARTS}


def measure(**case):
    """The coverage of factors and loadings, and the larger of their Monte Carlo errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MFModelWarning)  # quantile 0.99 is here to show why
        means = studies.average(moments, N_DRAWS, **case)
    variance = max(means[f"{part} squared"] - means[part] ** 2 for part in PARTS)
    return means[PARTS], np.sqrt(variance / (N_DRAWS - 1))


def show(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    header = ["Model", "Errors", *(f'`"{name}"`' for name in COV_TYPES), "Monte Carlo error"]
    show(*header)
    show(*["---"] * len(header))
    for label, (model, designs) in MODELS.items():
        for errors in designs:
            row = [measure(model=model, errors=errors, cov_type=name) for name in COV_TYPES]
            entries = ("{:.1f} / {:.1f}".format(*100 * shares) for shares, _ in row)
            show(label, errors, *entries, f"{100 * max(error for _, error in row):.1f}")


if __name__ == "__main__":
    main()
