"""How many processors this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath

_SCHEDULERS = (
    "SLURM_CPUS_PER_TASK",
    "NSLOTS",  # Grid Engine
    "PBS_NUM_PPN",  # Torque
    "NCPUS",  # PBS
    "LSB_DJOB_NUMPROC",  # LSF
)
_CGROUPS = PurePosixPath("/sys/fs/cgroup")


def allotted_cpus(*caps: str) -> int:
    """Return the least of the limits that the machine, its cgroups and any job scheduler set.

    ``caps`` names further environment variables that may hold a limit.
    """
    from joblib import cpu_count  # knows of CPU affinity, and of the root cgroup's quota

    limits = [_slurm_share(), *_quotas()]
    for name in (*_SCHEDULERS, *caps):
        # OMP_NUM_THREADS may list a count for each level of nesting.
        setting = os.environ.get(name, "").split(",")[0].strip()
        if setting.isdecimal():
            limits.append(int(setting))
    positive_limits = [limit for limit in limits if limit > 0]
    return min([cpu_count(), *positive_limits])


def _slurm_share() -> int:
    """Return a SLURM step's processors on this node for each of its tasks here; 0 outside SLURM.

    SLURM_GTIDS lists those tasks; see srun(1). A batch script is one task.
    """
    cpus = os.environ.get("SLURM_CPUS_ON_NODE", "")
    if not cpus.strip().isdecimal():
        return 0
    n_tasks = len(os.environ.get("SLURM_GTIDS", "").split(","))
    return max(int(cpus) // n_tasks, 1)


def _quotas() -> Iterator[int]:
    """Yield the quotas, in processors, of this process's cgroups and their parents; cgroups(7)."""
    for line in _read("/proc/self/cgroup").splitlines():
        # A line reads "hierarchy:controllers:path".
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            roots = {_CGROUPS}
            names = ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            roots = {_CGROUPS / controllers, _CGROUPS / "cpu"}
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = PurePosixPath(path.lstrip("/"))
        folders = [root / group for root in roots for group in (own, *own.parents)]
        for folder in folders:
            with suppress(ValueError, ZeroDivisionError):  # no such file, or "max"
                text = " ".join(_read(str(folder / name)) for name in names)
                quota, period = map(int, text.split())
                yield math.ceil(quota / period)


def _read(path: str) -> str:
    """Return a file's text, or an empty string if it cannot be read."""
    with suppress(OSError, UnicodeError), open(path) as file:
        return file.read()
    return ""
