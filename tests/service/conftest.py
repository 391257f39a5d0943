import pytest

from tests.harness import Service
from tests.service.roles import TOKENS


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """Its own alarms never ring, however busy the machine."""
    with Service(tmp_path_factory.mktemp("service"), silent_after=3600, late_after=3600) as started:
        yield started
        assert [event for event in started.events() if event["level"] in ("error", "critical")] == []


@pytest.fixture(scope="session")
def strict(tmp_path_factory):
    """With tokens, low limits, quick alarms and no worker."""
    options = {"max_backlog": 5, "silent_after": 0.3, "late_after": 0.3, "log_level": "debug"}
    access = {"tokens": TOKENS, "allowed_hosts": "ward.test", "allowed_origins": "https://device.test"}
    with Service(tmp_path_factory.mktemp("strict"), workers=0, **access, **options) as started:
        yield started
