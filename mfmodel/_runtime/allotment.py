"""How many processors this process may keep busy."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath

_SCHEDULERS = (
    "SLURM_CPUS_PER_TASK",
    "NSLOTS",  # Grid Engine
    *("PBS_NUM_PPN", "NCPUS"),  # Torque, PBS
    "LSB_DJOB_NUMPROC",  # LSF
)
_CGROUPS = PurePosixPath("/sys/fs/cgroup")


def allotted_cpus(*caps: str) -> int:
    """The least of all limits, those in the further environment variables ``caps`` included."""
    from joblib import cpu_count  # knows of CPU affinity, and of the root cgroup's quota

    limits = [os.environ.get(name, "").split(",")[0].strip() for name in (*_SCHEDULERS, *caps)]
    counts = [int(limit) for limit in limits if limit.isdecimal()]
    return min(
        [cpu_count(), *(count for count in (*counts, _slurm_share(), *_quotas()) if count > 0)]
    )


def _slurm_share() -> int:
    """A step's processors on this node, over its tasks here, which SLURM_GTIDS lists; see srun(1).

    A batch script is one task. Zero outside SLURM.
    """
    cpus, tasks = os.environ.get("SLURM_CPUS_ON_NODE", ""), os.environ.get("SLURM_GTIDS", "")
    return max(int(cpus) // len(tasks.split(",")), 1) if cpus.strip().isdecimal() else 0


def _quotas() -> Iterator[int]:
    """Those of this process's cgroup and of each above it; see cgroups(7)."""
    for line in _read("/proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        roots = {_CGROUPS / controllers, _CGROUPS / "cpu"} if controllers else {_CGROUPS}
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = PurePosixPath(path.lstrip("/"))
        for folder in (root / group for root in roots for group in (own, *own.parents)):
            with suppress(ValueError, ZeroDivisionError):  # no such file, or "max"
                quota, period = map(int, " ".join(_read(str(folder / n)) for n in names).split())
                yield math.ceil(quota / period)


def _read(path: str) -> str:
    with suppress(OSError, UnicodeError), open(path) as file:
        return file.read()
    return ""
