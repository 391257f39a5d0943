import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts a background job with SIGINT ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Compile the kernels once, before the parallel processes would each do so."""
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        from bedside_workers.warmup import warm_up

        warm_up()


@pytest.fixture(scope="session")
def data():
    """The folder of PhysioNet databases."""
    folder = os.environ.get("BEDSIDE_TEST_DATA")
    if not folder:
        pytest.skip("BEDSIDE_TEST_DATA does not name a folder of real recordings")
    return Path(folder).resolve()
