"""What a bug report or a replication note should say about the installation."""

import platform

from mfmodel._native import BUILD
from mfmodel._runtime.threads import default_threads
from mfmodel._version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
    "statsmodels",
    "joblib",
    "threadpoolctl",
    "tqdm",
    "matplotlib",
    "openpyxl",
    "xlrd",
    "pyarrow",
    "distributed",
    "scikit-learn",
)


def show_versions() -> None:
    """Print the versions of mfmodel and its dependencies, and how it computes on this machine.

    Examples
    --------
    >>> import mfmodel as mf
    >>> mf.show_versions()  # doctest: +ELLIPSIS
    mfmodel ...
    instruction set ...
    """
    facts = {
        "mfmodel": __version__,
        "instruction set": BUILD,
        "threads": default_threads(),
        "BLAS": _blas(),
        "Python": f"{platform.python_version()} ({platform.python_implementation()})",
        "platform": platform.platform(),
        **{package: _version(package) for package in _PACKAGES},
    }
    print("\n".join(f"{name:<17}{value}" for name, value in facts.items()))


def _version(package: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _blas() -> str:
    """Return the name, version and thread count of each BLAS library that is loaded."""
    from threadpoolctl import threadpool_info

    libraries = {
        f"{library['internal_api']} {library['version']} (threads: {library['num_threads']})"
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    return ", ".join(sorted(libraries)) or "not detected"
