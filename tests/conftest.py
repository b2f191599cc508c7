import os
import shutil
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from cosim.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """All workers share one fresh cache. Only a test that names OpenModelica gets it."""
    # A shell has its background jobs ignore Ctrl-C, which some tests send.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if not hasattr(config, "workerinput"):
        cache = tempfile.mkdtemp(prefix="cosim-test-cache-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
        os.environ.update(COSIM_CACHE=cache, COSIM_COMPILER="embedded", OPENBLAS_NUM_THREADS="1")
        # With a library folder of its own, omc does not try to download a package index.
        os.environ["OPENMODELICALIBRARY"] = tempfile.mkdtemp(dir=cache)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command, check its exit status, and return all that it printed."""

    def call(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return call
