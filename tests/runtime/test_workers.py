"""Monte Carlo studies, bootstraps and backtests on joblib's workers and on a Dask cluster.

Functions are defined inside the tests, so that they travel by value.
"""

import logging
import os
import time
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import mfmodel as mf
from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.threads import default_threads

TIMEOUT = 120
run = partial(run_jobs, progress=False, label="")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")
    with (
        # Otherwise the timer that one killed worker starts can close it during a later restart.
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=TIMEOUT)
    return cluster


def on_dask(client, **options):
    return joblib.parallel_config(backend="dask", client=client, **options)


def process_id():
    return lambda _: os.getpid()


def killer(folder):
    """A function that ends the first worker to call it; the test's own process is spared."""
    own, marker = os.getpid(), folder / "killed"

    def kill_once():
        if os.getpid() != own:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    return kill_once, marker


def study(hook, n_jobs):
    def accuracy(seed, errors):
        if errors == "D3":
            hook()
        panel = mf.simulate(50, 40, errors=errors, seed=seed)
        results = mf.ModalFactorModel(panel.data, 3).fit()
        return {"ratio": mf.trace_ratio(results.factors, panel.factors)}

    table = mf.monte_carlo(accuracy, 6, grid={"errors": ["t1", "D3"]}, n_jobs=n_jobs)
    assert table["ratio"].nunique() == 12
    return table


def backtest(hook, n_jobs):
    def modal(window):
        if window.index[0] >= 4:
            hook()
        return mf.ModalFactorModel(window, 2).fit().factors

    panel = mf.simulate(62, 30, 2, factor_ar=0.7).data
    result = mf.backtest(panel[0], panel, {"modal": modal}, horizons=1, window=50, n_jobs=n_jobs)
    assert result.failures.empty
    return result.forecasts


def bootstrap(hook, n_jobs):
    # Over a megabyte, where joblib hands its workers read-only maps of the arrays.
    results = mf.ModalFactorModel(mf.simulate(400, 350, 2).data, 2).fit()
    loss = results._fit.loss

    class HookedLoss(type(loss)):
        def refit(self, problem, start):
            hook()
            return super().refit(problem, start)

    object.__setattr__(results._fit, "loss", HookedLoss(**vars(loss)))
    draws = results.bootstrap(6, n_jobs=n_jobs)
    return pd.DataFrame(
        np.hstack([draws.factors_draws.reshape(6, -1), draws.params_draws.reshape(6, -1)])
    )


WORK = pytest.mark.parametrize("work", [study, backtest, bootstrap])


@WORK
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_local_workers_give_the_serial_numbers(work, backend):
    with joblib.parallel_config(backend=backend):
        spread = work(lambda: None, 2)
    pd.testing.assert_frame_equal(spread, work(lambda: None, 1), check_exact=True)


@WORK
def test_dask_gives_the_serial_numbers_also_when_a_worker_is_killed(client, tmp_path, work):
    serial = work(lambda: None, 1)
    kill_once, marker = killer(tmp_path)
    with on_dask(client):
        pd.testing.assert_frame_equal(work(lambda: None, -1), serial, check_exact=True)
        pd.testing.assert_frame_equal(work(kill_once, -1), serial, check_exact=True)
    assert marker.exists()


def test_n_jobs_means_the_same_on_dask(client):
    workers = set(client.run(os.getpid).values())
    with on_dask(client):
        assert set(run(process_id(), range(4), n_jobs=1)) == {os.getpid()}
        for n_jobs in (None, -1, -2, 2):
            assert set(run(process_id(), range(4), n_jobs=n_jobs)) <= workers
        assert set(mf.monte_carlo(lambda seed: os.getpid(), 4, n_jobs=None)["value"]) <= workers
    with on_dask(client, n_jobs=1):
        assert set(run(process_id(), range(4), n_jobs=None)) == {os.getpid()}


def test_n_jobs_caps_the_tasks_under_way_on_dask(client, monkeypatch):
    submitted, counts = [], []
    submit = client.submit

    def counting_submit(function, *futures, **options):
        future = submit(function, *futures, **options)
        if futures:  # not the task itself, which is sent first
            counts.append(1 + sum(not earlier.done() for earlier in submitted))
            submitted.append(future)
        return future

    monkeypatch.setattr(client, "submit", counting_submit)
    with on_dask(client):
        run(time.sleep, [0.02] * 10, n_jobs=3)
    assert len(counts) == 10
    assert max(counts) <= 3


def test_all_dask_workers_take_part_and_keep_the_task(client, tmp_path):
    class Task:
        def __init__(self):
            self.panel = np.zeros(2_000_000)

        def __setstate__(self, state):
            self.__dict__.update(state)
            with open(tmp_path / f"received-{os.getpid()}", "a") as log:
                log.write("x")

        def __call__(self, item):
            (tmp_path / f"working-{os.getpid()}").touch()
            deadline = time.monotonic() + 2
            while len(list(tmp_path.glob("working-*"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.01)
            return os.getpid()

    with on_dask(client):
        workers = set(run(Task(), range(40), n_jobs=-1))
    assert workers == set(client.run(os.getpid).values())
    # A worker can get it twice: to run the task that ships it, and then as that task's result.
    assert {(tmp_path / f"received-{worker}").read_text() for worker in workers} <= {"x", "xx"}


def test_many_items_are_batched_and_come_back_in_order(client, monkeypatch):
    monkeypatch.setattr("mfmodel._runtime.dask._MOST_BATCHES", 7)
    with on_dask(client):
        assert run(str, range(100), n_jobs=-1) == list(map(str, range(100)))


def test_options_of_parallel_config_reach_dask(client):
    address, process = min(client.run(os.getpid).items())
    with on_dask(client, workers=[address]):
        assert set(run(process_id(), range(20), n_jobs=-1)) == {process}


def test_dask_workers_default_to_one_thread(client):
    def count(_):
        from unittest import mock

        with mock.patch.dict(os.environ, clear=True), mock.patch("joblib.cpu_count", lambda: 16):
            return default_threads()

    with on_dask(client):
        assert (count(0), run(count, [0], n_jobs=-1)) == (16, [1])


def test_errors_and_warnings_come_back_from_dask(client):
    def unconverged(seed):
        return mf.ModalFactorModel(mf.simulate(40, 40, seed=seed).data, 3).fit(maxiter=1).objective

    with on_dask(client):
        with pytest.raises(ZeroDivisionError):
            run(lambda number: 1 / number, range(5), n_jobs=-1)
        with pytest.warns(mf.ConvergenceWarning, match="in 3 of 3 replications"):
            mf.monte_carlo(unconverged, 3)


def test_a_task_that_the_scheduler_gives_up_on_is_an_error(client, tmp_path, monkeypatch):
    from distributed import KilledWorker

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    kill_once, _ = killer(tmp_path)
    with on_dask(client), pytest.raises(KilledWorker):
        run(lambda _: kill_once(), [0], n_jobs=-1)


def test_a_cluster_whose_first_worker_has_just_arrived_does_the_work(client, monkeypatch):
    monkeypatch.setattr(client, "nthreads", lambda: {"first": 1})
    monkeypatch.setattr(client, "ncores", lambda: {"first": 1})
    with on_dask(client):
        assert os.getpid() not in run(process_id(), range(3), n_jobs=-1)


def test_local_workers_map_a_large_task_from_one_file():
    panel = np.zeros(200_000)
    with joblib.parallel_config(backend="loky"):
        files = run(partial(lambda array, _: array.filename, panel), range(8), n_jobs=2)
    assert len(set(files)) == 1


def test_n_jobs_follows_parallel_config():
    assert run(process_id(), range(2), n_jobs=None) == [os.getpid()] * 2
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in run(process_id(), range(2), n_jobs=None)


def test_a_back_end_that_cannot_stream_results_works(run_python):
    words = run_python("""
        import joblib
        from mfmodel._runtime.jobs import run_jobs

        if __name__ == "__main__":
            with joblib.parallel_config(backend="multiprocessing"):
                print(*run_jobs(abs, [-1, -2, -3], n_jobs=2, progress=False, label=""))
    """)
    assert words == ["1", "2", "3"]
