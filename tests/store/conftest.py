import pytest

from tests.harness import RedisCluster, RedisServer, embedded_server

SERVERS = {"embedded": embedded_server, "redis": RedisServer, "cluster": RedisCluster}


@pytest.fixture(scope="session", params=list(SERVERS))
def server(request, tmp_path_factory):
    with SERVERS[request.param](tmp_path_factory.mktemp(request.param)) as started:
        yield started
