import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from radiolens._cli import run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell ignores it in a job that it runs with &

# The workers already fill the cores. NumPy's BLAS reads this as it loads, so nothing above may import NumPy.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test, nor a process that it starts, reads or writes the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RADIOLENS_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of outside data, which is not part of the repository."""
    from tools.execute import DATA

    if not DATA.is_dir():
        pytest.skip("the outside data are absent: point RADIOLENS_TEST_DATA at them")
    return DATA


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        capsys.readouterr()
        returned = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert returned == status, out + err
        if status == 2:
            assert err.startswith("Error: ") and err.count("\n") == 1, err
        return err if status else out

    return call
