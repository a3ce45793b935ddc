"""Print the Monte Carlo tables of docs/evidence.md on intervals and tests, as Markdown.

    cd tests && python -m benchmarks.intervals [PART ...] [--draws N] [--jobs N]

The seeds start beyond those with which the methods' constants were chosen.
"""

import pandas as pd
from benchmarks.accuracy import LARGE, MEDIUM, SMALL, main, name, run, show
from helpers import dependent, studies
from helpers.dependent import DESIGNS

KINDS = ("asymptotic", "corrected", "hac", "robust")
ERRORS = ("t3", "skew3.0")
ALL_ERRORS = ("normal", "t1", *ERRORS)


def case(design, size, errors, **more):
    kinds = KINDS + ("groups",) * design.startswith("sectors")
    return {"size": size, "errors": errors, "kinds": kinds, **DESIGNS[design], **more}


def pairs(table, first, second):
    """Two percentages in each cell, with a column for each kind of covariance."""
    shown = pd.DataFrame(index=table.index)
    for kind in dict.fromkeys(kind for kind, _ in table.columns):
        both = 100 * table[[(kind, first), (kind, second)]].to_numpy()
        shown[kind] = [f"{a:.1f} / {b:.1f}" if a == a else "" for a, b in both]
    return shown


def coverage(options):
    """Factors / loadings, and the length of robust intervals over that of corrected ones."""
    rows = [("independent", SMALL, errors) for errors in ALL_ERRORS]
    rows += [(design, LARGE, errors) for design in DESIGNS for errors in ERRORS]
    rows += [("independent", (200, 25), errors) for errors in ERRORS]
    cases = {(row[0], name(row[1]), row[2]): case(*row) for row in rows}
    cases["sectors of 5, 30% missing", name(LARGE), "t3"] = case(
        "sectors of 5", LARGE, "t3", missing=0.3
    )
    table = run(dependent.coverage, cases, options, share=0.5)
    wide = {(d, "100 x 2000", "t3"): case(d, (100, 2000), "t3") for d in list(DESIGNS)[-2:]}
    table = pd.concat([table, run(dependent.coverage, wide, options, share=0.1)])
    lengths = zip(
        *(
            table["robust", part] / table["corrected", part]
            for part in ("factors length", "loadings length")
        ),
        strict=True,
    )
    ratios = ["{:.2f} / {:.2f}".format(*pair) for pair in lengths]
    show(pairs(table, "factors", "loadings").assign(length=ratios), "{}")


def shared(options):
    """Intercepts / slopes on a shared covariate. Sums of skewed shocks have no known mode."""
    size = 150, 50
    cases = {("independent", errors): case("independent", size, errors) for errors in ERRORS}
    cases["D3, shuffled", "t3"] = case("D3, shuffled", size, "t3")
    cases |= {
        (f"factors and covariate AR({root})", "t3"): case(
            "independent", size, "t3", factor_ar=root, covariate_ar=root
        )
        for root in (0.0, 0.9)
    }
    show(pairs(run(dependent.shared_slopes, cases, options, 1.5), "intercepts", "slopes"), "{}")


def wald(options):
    spreads = 0.0, 0.1, 0.2
    cases = {
        (design, name(size), errors): {"size": size, "errors": errors, "spreads": spreads}
        | DESIGNS[design]
        for size in ((200, 25), (100, 200))
        for design, errors in (
            ("independent", "t3"),
            ("independent", "skew3.0"),
            ("D3, shuffled", "t3"),
            ("sectors of 5", "t3"),
        )
    }
    table = run(dependent.wald, cases, options, 1.5)
    table.columns = [(spread, term) for term, spread in table.columns]
    show(pairs(table, "intercepts", "slopes"), "{}")


def slopes(options):
    cases = {
        (name(MEDIUM), f"{share:.0%}"): {"size": MEDIUM, "errors": "t3", "factor_share": share}
        for share in (0.0, 0.5, 0.9)
    }
    show(run(studies.slopes, cases, options, share=0.5))


def rotations(options):
    cases = {
        (how, name(size)): {"how": how, "size": size, "n_factors": 3, "errors": "t3"}
        for how in ("named", "varimax", "promax")
        for size in (SMALL, LARGE)
    }
    show(run(studies.rotation, cases, options, share=0.5), "{:.1%}")


def bootstrap(options):
    cases = {errors: {"size": MEDIUM, "errors": errors} for errors in ALL_ERRORS}
    show(run(studies.bootstrap, cases, options, share=0.25), "{:.1%}")


if __name__ == "__main__":
    main(__doc__, coverage, shared, wald, slopes, rotations, bootstrap)
