import os
import signal
from itertools import zip_longest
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


def pytest_collection_modifyitems(items):
    """The long files, which wait for servers, start early and take turns with the others."""
    by_file = {}
    for item in items:
        by_file.setdefault(item.path, []).append(item)
    waiting = [path for path in by_file if path.parent.name in ("system", "archive", "page")]
    others = [path for path in by_file if path not in waiting]
    items[:] = [
        item for pair in zip_longest(waiting, others) for path in pair if path for item in by_file[path]
    ]


@pytest.fixture(scope="session")
def data():
    """The folder of PhysioNet databases."""
    folder = os.environ.get("BEDSIDE_TEST_DATA")
    if not folder:
        pytest.skip("BEDSIDE_TEST_DATA does not name a folder of real recordings")
    return Path(folder).resolve()
