"""What ``--out`` writes."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mfmodel as mf
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._output.writing import writing
from mfmodel._tools.cli.arguments import UsageError
from mfmodel._tools.cli.terminal import tell

Writer = Callable[[Any, Path], object]

_DOWNWEIGHTED_CELLS = 100
_DOTS_PER_INCH = 150


def check_folder(folder: str | None, files: dict[str, Writer], source: str | None = None) -> None:
    """Refuse, before a long fit, a folder that is a file or whose files include the data."""
    if folder is None:
        return
    if not folder or any(path.is_file() for path in (Path(folder), *Path(folder).parents)):
        raise UsageError(f"--out must name a folder, not a file; got {folder!r}.")
    for path in (Path(folder, name) for name in files):
        if source is not None and path.exists() and path.samefile(source):
            raise UsageError(f"--out would overwrite the data, {source!r}. Name another folder.")


def write_folder(results: Any, folder: str, files: dict[str, Writer]) -> None:
    """Write every file. One that cannot be made is removed, lest it pass for this fit's."""
    can_plot = find_spec("matplotlib") is not None
    if can_plot:
        import matplotlib

        matplotlib.use("agg")  # needs no display
    else:
        tell("note", "No plots were drawn. For them, run 'pip install matplotlib'.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, write in files.items():
        path = Path(folder, name)
        if path.suffix == ".png" and not can_plot:
            path.unlink(missing_ok=True)
            continue
        try:
            write(results, path)
        except TooFewObservationsError:
            path.unlink(missing_ok=True)
            tell("note", f"{name} was not written: the panel is too small to compare counts.")


def _write_figure(figure: Any, path: Path) -> None:
    from matplotlib import pyplot

    with writing(path) as file:
        figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    pyplot.close(figure)


def _write_text(text: str, path: Path) -> None:
    with writing(path) as file:
        file.write(text.replace("\n", os.linesep).encode())


_REPORTS: dict[str, Writer] = {
    "results.npz": lambda results, path: results.save(path),
    "summary.txt": lambda results, path: _write_text(f"{results.summary()}\n", path),
    "summary.tex": lambda results, path: _write_text(results.summary().as_latex(), path),
}
EFFECT_FILES: dict[str, Writer] = {
    **_REPORTS,
    "event_time.csv": lambda results, path: mf.write_csv(results.aggregate("event_time"), path),
    "units.csv": lambda results, path: mf.write_csv(results.aggregate("unit"), path),
    "counterfactual.csv": lambda results, path: mf.write_csv(results.counterfactual, path),
    "paths.png": lambda results, path: _write_figure(results.plot(), path),
    "event_study.png": lambda results, path: _write_figure(results.plot_event_study(), path),
}
FACTOR_FILES: dict[str, Writer] = {
    **_REPORTS,
    "factors.csv": lambda results, path: mf.write_csv(results.tidy("factors"), path, index=False),
    "params.csv": lambda results, path: mf.write_csv(results.tidy("params"), path, index=False),
    "share_explained.csv": lambda results, path: mf.write_csv(
        results.share_explained.set_axis(results.params.index.rename("series")), path
    ),
    "most_discounted.csv": lambda results, path: mf.write_csv(
        results.most_discounted(_DOWNWEIGHTED_CELLS), path, index=False
    ),
    "selection.csv": lambda results, path: mf.write_csv(results.selection.table, path),
    "factors.png": lambda results, path: _write_figure(results.plot_factors(), path),
    "loadings.png": lambda results, path: _write_figure(results.plot_loadings(), path),
    "residuals.png": lambda results, path: _write_figure(results.plot_residuals(), path),
    "weights.png": lambda results, path: _write_figure(results.plot_weights(), path),
    "selection.png": lambda results, path: _write_figure(results.selection.plot(), path),
}
