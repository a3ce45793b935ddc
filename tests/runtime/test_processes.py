"""Fork, Ctrl-C and progress, each in a process of its own where it needs one."""

import contextlib
import io
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import mfmodel as mf
from mfmodel._runtime import progress as _progress

needs_fork = pytest.mark.skipif(
    sys.platform != "linux", reason="only on Linux is it safe to fork after NumPy has run"
)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@needs_fork
def test_a_child_forked_after_a_threaded_fit_can_fit(run_python):
    words = run_python("""
        import os, signal
        import mfmodel as mf

        model = mf.ModalFactorModel(mf.simulate(700, 600).data, 3)
        before = model.fit(n_threads=2, progress=True).factors
        if os.fork() == 0:
            signal.alarm(90)  # a child that hangs must not outlive the test
            print(model.fit(n_threads=2).factors.equals(before), flush=True)
            os._exit(0)
        print(os.wait()[1], model.fit(n_threads=2).factors.equals(before))
    """)
    assert words == ["True", "0", "True"]


@needs_fork
def test_a_child_forked_during_another_threads_fit_gets_its_blas_back(run_python):
    words = run_python("""
        import os, signal, threading
        from threadpoolctl import threadpool_info
        import mfmodel as mf
        from mfmodel._runtime import blas, recording
        from mfmodel._runtime.threads import use_threads

        def objective(seed):
            return mf.ModalFactorModel(mf.simulate(40, 40, seed=seed).data, 3).fit().objective

        def limits():
            return [library["num_threads"] for library in threadpool_info()]

        def pause_at_the_worst_moment():
            with use_threads(1, 0), blas._lock, recording._lock:
                paused.set()
                resume.wait()

        before = mf.monte_carlo(objective, 1), limits()
        paused, resume = threading.Event(), threading.Event()
        threading.Thread(target=pause_at_the_worst_moment).start()
        paused.wait()
        if os.fork() == 0:
            signal.alarm(90)
            print(mf.monte_carlo(objective, 1).equals(before[0]), limits() == before[1], flush=True)
            os._exit(0)
        resume.set()
        print(os.wait()[1])
    """)
    assert words == ["True", "True", "0"]


@needs_posix
@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_stops_a_long_fit_and_leaves_the_session_usable(start_python, n_threads):
    child = start_python(f"""
        import signal, sys, threading
        import mfmodel as mf

        class Announcer:
            "Tells the test when the bar has counted an iteration."
            def write(self, text):
                if "it" in text and " 0it" not in text and "Fitting" in text:
                    print("running", flush=True)
            def flush(self):
                pass

        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
        model = mf.ModalFactorModel(mf.simulate(700, 600).data, 3)
        before = model.fit(n_threads={n_threads}).factors
        sys.stderr = Announcer()
        try:
            model.fit(n_starts=20_000, n_threads={n_threads}, progress=True)
        except KeyboardInterrupt:
            sys.stderr = sys.__stderr__
            print(threading.active_count(), model.fit(n_threads={n_threads}).factors.equals(before))
    """)
    with ThreadPoolExecutor(1) as reader:
        try:
            assert reader.submit(child.stdout.readline).result(120) == "running\n"
            child.send_signal(signal.SIGINT)
            child.wait(120)
        finally:
            child.kill()
    assert child.stdout.read().split()[-2:] == ["1", "True"]


@pytest.fixture
def terminal():
    """Run a function with a pseudo-terminal as standard error, and return what it showed."""
    if os.name != "posix":
        pytest.skip("the platform has no pseudo-terminals")
    import fcntl
    import struct
    import termios

    def read_all(screen):
        shown = b""
        with contextlib.suppress(OSError):  # how Linux tells that the other end has closed
            while text := os.read(screen, 4096):
                shown += text
        return shown.decode()

    def show(function):
        screen, device = os.openpty()
        fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        with ThreadPoolExecutor(1) as reader:
            shown = reader.submit(read_all, screen)
            with open(device, "w", encoding="utf-8") as stream, contextlib.redirect_stderr(stream):
                function()
        os.close(screen)
        return shown.result()

    return show


@pytest.fixture
def all_work_is_long(monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0.0)


def fit(**options):
    return mf.ModalFactorModel(mf.simulate(40, 40).data, 3).fit(**options)


def study(**options):
    return mf.monte_carlo(lambda seed: 1.0, 3, **options)


@pytest.mark.parametrize(("work", "label"), [(fit, "Fitting"), (study, "Monte Carlo")])
def test_long_work_shows_on_a_terminal_but_not_in_a_log(
    terminal, all_work_is_long, capfd, work, label
):
    assert label in terminal(work)
    assert terminal(lambda: work(progress=False)) == ""
    work()
    assert capfd.readouterr() == ("", "")


def test_short_work_is_silent_on_a_terminal(terminal, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 3600.0)
    assert terminal(fit) == ""


def test_workers_leave_the_terminal_to_their_parent(terminal, all_work_is_long):
    with ThreadPoolExecutor(1) as worker:
        assert terminal(lambda: worker.submit(fit).result()) == ""


def test_a_bar_that_is_asked_for_shows_in_a_log_and_leaves_no_thread(capsys):
    threads = set(threading.enumerate())
    study(progress=True)
    assert "3/3" in capsys.readouterr().err
    assert set(threading.enumerate()) <= threads


def test_standard_error_may_be_missing_closed_or_minimal(all_work_is_long):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, object()):
        with contextlib.redirect_stderr(stream):
            assert fit().converged
