import pytest

from bedside_clients import Client
from tests.bridge.dialects import SECRETS
from tests.bridge.support import TOKENS, Bridge, Line
from tests.harness import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    tokens = ",".join(f"{role}:{role}:{secret}" for role, secret in TOKENS.items())
    with Service(
        tmp_path_factory.mktemp("bridged"), tokens=tokens, log_level="debug", lease_seconds=2
    ) as running:
        yield running


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, TOKENS["admin"]) as connected:
        yield connected


@pytest.fixture(scope="session")
def bridge(service):
    with Bridge(service.url, log_level="debug") as running:
        yield running
    assert not [secret for secret in SECRETS if secret in running.log()]
    assert "Traceback" not in running.log() and "defect" not in running.faults()


@pytest.fixture
def line(bridge):
    with Line(bridge) as connected:
        yield connected
