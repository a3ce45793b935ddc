"""Draw again the figures of the README and the guides that show the shipped data.

    python docs/examples/draw_figures.py

Each figure comes from the objects that its page's own code makes, so the two cannot disagree.
"""

import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import mfmodel as mf

DOCS = Path(__file__).resolve().parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
DOTS_PER_INCH = 90


def run_page(page):
    """Run a page's code in a scratch folder, and return the names that it defines."""
    names = {}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for block in PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")):
            exec(block, names)
        os.chdir(DOCS)
    return names


def save(figure, name):
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=DOTS_PER_INCH)
    plt.close("all")


def main():
    readme = run_page(DOCS.parent / "README.md")
    save(readme["results"].plot_factors(["F1", "F2"]), "fred-md-factors")

    tutorial = run_page(DOCS / "tutorial.md")
    save(tutorial["results"].plot_scales(), "scales")

    nowcasting = run_page(DOCS / "nowcasting.md")
    save(nowcasting["news"].plot(nowcasting["groups"]), "news")
    save(nowcasting["now"].plot(steps=6), "dynamics")

    tax = run_page(DOCS / "treatment-effects.md")["fit"]
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    tax.plot(ax=left)
    tax.plot_event_study(ax=right)
    save(figure, "california")

    exchange_rates = mf.ModalFactorModel(mf.datasets.load_exchange_rates()).fit()
    save(exchange_rates.plot_weights(), "weights")


if __name__ == "__main__":
    main()
