"""The default thread count, the BLAS limit, and results that depend on neither."""

import builtins
import io
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mfmodel as mf
from mfmodel._core.count import criteria
from mfmodel._runtime import allotment, blas
from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.threads import default_threads, map_chunks, use_threads

TIMEOUT = 60
LARGE = 2**20


@pytest.fixture
def machine(monkeypatch):
    """Sixteen free cores. What is put in the returned dict shows as a file of the cgroup."""
    slurm = "SLURM_CPUS_ON_NODE", "SLURM_GTIDS"
    for name in ("OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT", *slurm, *allotment._SCHEDULERS):
        monkeypatch.delenv(name, raising=False)
    files = {"/proc/self/cgroup": ""}
    real_exists, real_open = os.path.exists, open

    def exists(path):
        return path in files if str(path).startswith("/sys/fs/cgroup") else real_exists(path)

    def open_file(path, *args, **kwargs):
        return io.StringIO(files[path]) if path in files else real_open(path, *args, **kwargs)

    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os.path, "exists", exists)
    monkeypatch.setattr(builtins, "open", open_file)
    return files


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 16),
        ({"OMP_NUM_THREADS": "3"}, 3),
        ({"OMP_NUM_THREADS": " 4,2"}, 4),
        ({"OMP_NUM_THREADS": "64"}, 16),
        ({"OMP_NUM_THREADS": "0"}, 16),
        ({"OMP_NUM_THREADS": "many"}, 16),
        ({"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        ({"SLURM_CPUS_ON_NODE": "12"}, 12),
        ({"SLURM_CPUS_ON_NODE": "12", "SLURM_GTIDS": "0", "SLURM_TASKS_PER_NODE": "12"}, 12),
        ({"SLURM_CPUS_ON_NODE": "12", "SLURM_GTIDS": "4,5,6,7"}, 3),
        ({"SLURM_CPUS_ON_NODE": "2", "SLURM_GTIDS": "0,1,2"}, 1),
        *(({name: "5"}, 5) for name in ("NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC")),
        ({"SLURM_CPUS_PER_TASK": "6", "OMP_NUM_THREADS": "8"}, 6),
    ],
)
def test_environment_limits_the_default(machine, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert default_threads() == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_cgroup_quota_limits_the_default(machine, files, expected):
    machine.update({f"/sys/fs/cgroup/{name}": text for name, text in files.items()})
    assert default_threads() == expected


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/jobs/7/step", {"jobs/7/step/cpu.max": "max 100000", "jobs/cpu.max": "300000 100000"}),
        (
            "5:memory:/other\n4:cpu,cpuacct:/jobs/7",
            {
                "cpu,cpuacct/jobs/7/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/jobs/7/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/jobs/cpu.cfs_quota_us": "250000",
                "cpu,cpuacct/jobs/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_parent_cgroup_limits_the_default(machine, own, files):
    machine.update({f"/sys/fs/cgroup/{name}": text for name, text in files.items()})
    machine["/proc/self/cgroup"] = own
    assert default_threads() == 3


@pytest.mark.parametrize(("n_jobs", "expected"), [(-1, 4), (-2, 3), (-9, 1), (6, 6)])
def test_all_jobs_are_those_allotted(machine, monkeypatch, n_jobs, expected):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    asked = []
    monkeypatch.setattr(
        joblib, "Parallel", lambda count, **_: lambda tasks: asked.append(count) or []
    )
    run_jobs(abs, [1, 2], n_jobs=n_jobs, progress=False, label="")
    assert asked == [expected]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the platform has no CPU affinity")
def test_affinity_limits_the_default():
    if default_threads() < 2:
        pytest.skip("the process has one core already")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert default_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblib_workers_default_to_one_thread(backend):
    def count():
        from unittest import mock

        # Without the OMP_NUM_THREADS that joblib sets, only being a worker can hold it down.
        with mock.patch.dict(os.environ, clear=True), mock.patch("joblib.cpu_count", lambda: 16):
            return default_threads()

    assert count() == 16
    assert joblib.Parallel(2, backend=backend)([joblib.delayed(count)()]) == [1]


def test_chunks_run_side_by_side_in_threads_that_end_with_the_call(machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    together = threading.Barrier(3, timeout=TIMEOUT)

    def meet(rows):
        together.wait()
        return threading.current_thread()

    with use_threads(None, LARGE):
        threads = set(map_chunks(meet, 96, LARGE))
    assert len(threads) == 3
    assert [thread for thread in threads if thread.is_alive()] == [threading.current_thread()]


@pytest.mark.parametrize("n_threads", [2, 5])
def test_each_chunk_runs_once_and_comes_back_in_order(n_threads):
    begun = []

    def uneven(rows):
        begun.append(rows.start)
        time.sleep(0.002 * (rows.start % 3))
        return rows.start, list(map_chunks(lambda inner: inner.start, 32, LARGE))

    with use_threads(n_threads, LARGE):
        outcomes = list(map_chunks(uneven, 800, LARGE))
    assert outcomes == [(start, [0, 16]) for start in range(0, 800, 16)]
    assert sorted(begun) == list(range(0, 800, 16))


def test_threads_inherit_numpy_error_settings():
    with use_threads(2, LARGE), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(map_chunks(lambda rows: 1 / np.zeros(1), 32, LARGE))


def blas_limits():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


@pytest.fixture
def threaded_blas():
    if blas_limits() <= {1}:
        pytest.skip("BLAS has one thread already, or cannot be controlled")
    return blas_limits()


def test_blas_limit_is_restored_after_a_fit_and_after_an_error(threaded_blas):
    mf.ModalFactorModel(mf.simulate(40, 40).data, 3).fit()
    assert blas_limits() == threaded_blas
    with pytest.raises(KeyboardInterrupt), use_threads(2, LARGE):
        assert list(map_chunks(lambda rows: blas_limits(), 32, LARGE)) == [{1}, {1}]
        raise KeyboardInterrupt
    assert blas_limits() == threaded_blas


def test_the_users_own_blas_limit_survives(threaded_blas):
    with threadpool_limits(3, "blas"):
        with use_threads(1, 0):
            assert blas_limits() == {1}
        assert blas_limits() == {3}
    assert blas_limits() == threaded_blas


def overlap(read):
    """What ``read`` gives in two threads, as the one that began first also ends first."""
    first, second = use_threads(1, 0), use_threads(1, 0)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        between = one.submit(read).result(), other.submit(read).result()
        other.submit(second.__exit__, None, None, None).result()
        return between, (one.submit(read).result(), other.submit(read).result())


def test_blas_stays_limited_until_the_last_of_two_fits_ends(threaded_blas):
    between, after = overlap(blas_limits)
    assert between[1] == {1}
    assert after == (threaded_blas, threaded_blas)


class PerThreadBlas(threading.local):
    """A stand-in for threadpoolctl's control of MKL, which has a limit for each thread."""

    num_threads = 8
    filepath = "libmkl_rt.so"

    def select(self, filepath):
        return self

    @property
    def lib_controllers(self):
        return [self]

    def limit(self, limits):
        library, original = self, self.num_threads
        self.num_threads = limits

        class Limiter:
            def __enter__(self):
                return self

            def restore_original_limits(self, *_):
                library.num_threads = original

            __exit__ = restore_original_limits

        return Limiter()


def test_blas_with_a_limit_for_each_thread(monkeypatch):
    library = PerThreadBlas()
    monkeypatch.setattr(blas, "_libraries", lambda n_modules: library)
    assert overlap(lambda: library.num_threads) == ((8, 1), (8, 8))
    with use_threads(2, LARGE):
        assert list(map_chunks(lambda rows: library.num_threads, 32, LARGE)) == [1, 1]


def test_a_blas_that_loads_after_the_first_fit_is_limited_too(threaded_blas, run_python):
    limits = run_python("""
        from threadpoolctl import threadpool_info
        from mfmodel._runtime.threads import use_threads

        with use_threads(1, 0):
            pass
        import scipy.linalg
        with use_threads(1, 0):
            print(*{lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"})
    """)
    assert limits == ["1"]


def test_a_blas_that_the_fit_itself_loads_is_limited_and_freed(run_python):
    if not blas_limits():
        pytest.skip("threadpoolctl cannot control this BLAS, as with Accelerate")
    words = run_python("""
        import os, sys

        os.environ["OPENBLAS_NUM_THREADS"] = "2"
        import numpy as np
        from threadpoolctl import threadpool_info
        import mfmodel as mf

        def limits():
            return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}

        def watch(frame, event, _):
            if event == "call" and frame.f_code.co_name == "svds":
                print(*limits())

        model = mf.PrincipalFactorModel(np.random.default_rng(0).normal(size=(811, 701)), 2)
        before = limits()
        print("scipy" in sys.modules)
        sys.setprofile(watch)
        model.fit(n_threads=2)
        sys.setprofile(None)
        print(limits() == before)
    """)
    assert (words[0], set(words[1:-1]), words[-1]) == ("False", {"1"}, "True")


def bits(results):
    tables = results.factors, results.params, results.factors_bse, results.bse
    return [results.objective, *(table.to_numpy().tobytes() for table in tables)]


@pytest.mark.parametrize(
    ("model", "n_factors", "options"),
    [
        ("ModalFactorModel", "auto", {}),
        ("ModalFactorModel", 2, {"cov_type": "hac", "n_starts": 2}),
        ("PrincipalFactorModel", 2, {}),
        ("QuantileFactorModel", 2, {}),
    ],
)
def test_fits_are_equal_bit_for_bit_for_any_thread_count(large_panel, model, n_factors, options):
    exog = np.cos(np.arange(len(large_panel)))[:, None]
    model = getattr(mf, model)(large_panel, n_factors, exog=exog)
    serial = model.fit(n_threads=1, **options)
    assert np.isfinite(serial.bse).all(axis=None)
    for n_threads in (2, 5):
        assert bits(model.fit(n_threads=n_threads, **options)) == bits(serial)


def test_a_small_panels_counts_share_threads_and_equal_the_serial_ones(monkeypatch):
    model, ascend, names = mf.ModalFactorModel(mf.simulate(200, 200).data), criteria.ascend, set()
    serial, met = model.select_n_factors(n_threads=1).table, threading.Event()

    def meet(*arguments):
        names.add(threading.current_thread().name)
        if len(names) > 1:
            met.set()
        assert met.wait(TIMEOUT)
        return ascend(*arguments)

    monkeypatch.setattr(criteria, "ascend", meet)
    assert model.select_n_factors(n_threads=3).table.equals(serial)


def test_fits_in_several_python_threads_equal_those_made_in_turn(large_panel):
    shared = mf.ModalFactorModel(large_panel, 2)
    small = [mf.ModalFactorModel(mf.simulate(80, 60, seed=seed).data) for seed in range(2)]
    models = [shared, *small, shared]
    together = threading.Barrier(len(models), timeout=TIMEOUT)

    def fit(model):
        together.wait()
        return bits(model.fit(n_threads=2))

    with ThreadPoolExecutor(len(models)) as pool:
        concurrent = list(pool.map(fit, models))
    assert concurrent == [bits(model.fit(n_threads=1)) for model in models]
