import subprocess
import sys
import textwrap

import pytest

import mfmodel as mf


@pytest.fixture(scope="session")
def large_panel():
    """Above 2**18 cells, so that threads are used, and cut into several uneven chunks."""
    return mf.simulate(811, 701, n_factors=2, missing=0.02, seed=3).data


@pytest.fixture
def start_python(tmp_path):
    """Start a script in a new interpreter, which is ended with the test."""
    children = []

    def start(source, **streams):
        script = tmp_path / f"child{len(children)}.py"
        script.write_text(textwrap.dedent(source))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        children.append(subprocess.Popen([sys.executable, script], text=True, **pipes))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture
def run_python(start_python):
    """The words that a script prints."""

    def run(source):
        child = start_python(source)
        output, errors = child.communicate(timeout=120)
        assert child.returncode == 0, errors
        return output.split()

    return run
