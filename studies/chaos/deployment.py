"""Three primaries with a replica each, two APIs and two workers, all on loopback."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import redis

from tests.harness import Process, RedisCluster, RedisServer, Service, Worker, wait_until

LEASE_S = 2.5
_PRIMARIES = 3
_REDIS = {
    "cluster_require_full_coverage": "no",
    "cluster_node_timeout": 1000,  # ms; so that a failover takes seconds
    "cluster_replica_validity_factor": 0,  # a replica takes over however far behind it is
    "repl_diskless_sync_delay": 0,
    "rdbcompression": "no",
}


@dataclass
class Deployment:
    cluster: RedisCluster
    apis: list[Service]
    workers: list[Worker]
    errors: list[str] = field(default_factory=list)  # in the logs of Bedside's processes

    def await_pairs(self) -> list[tuple[RedisServer, RedisServer]]:
        """Each primary with its replica, once the cluster is whole and all its nodes agree."""
        return wait_until(self._pairs, "the cluster to heal")

    def note_errors(self, process: Process) -> None:
        """Before it starts again, which clears its log."""
        lines = process.log().splitlines()
        self.errors += [line for line in lines if '"level": "error"' in line or "Traceback" in line]

    def _pairs(self) -> list[tuple[RedisServer, RedisServer]]:
        nodes = {node.port: node for node in self.cluster.nodes}
        with suppress(redis.RedisError):
            views = [_view(node) for node in nodes.values()]
            pairs = sorted({ports for *_, ports in views[0]})
            agreed = all(view == views[0] for view in views) and len(pairs) == _PRIMARIES
            if agreed and all(len(ports) == 2 and _follows(nodes[ports[1]], ports[0]) for ports in pairs):
                return [(nodes[primary], nodes[replica]) for primary, replica in pairs]
        return []


def _view(node: RedisServer) -> list[tuple[int, int, tuple[int, ...]]]:
    """Ranges of slots, with the ports of their primary and replica. Empty while it sees trouble."""
    ask: Any = node.client.execute_command
    if "cluster_state:ok" not in ask("CLUSTER", "INFO") or re.search(r",fail\b", ask("CLUSTER", "NODES")):
        return []
    return sorted(
        (first, last, tuple(holder[1] for holder in holders))
        for first, last, *holders in ask("CLUSTER", "SLOTS")
    )


def _follows(replica: RedisServer, port: int) -> bool:
    info = replica.client.info("replication")
    return (info.get("master_port"), info.get("master_link_status")) == (port, "up")


@contextmanager
def deploy(folder: Path, replicas: int) -> Iterator[Deployment]:
    with ExitStack() as stack:
        cluster = stack.enter_context(RedisCluster(folder, **_REDIS))
        urls = [node.url for node in cluster.nodes]
        apis = [Service(folder, 0, url, replicas=replicas) for url in urls[:2]]
        workers = [Worker(url, lease_seconds=LEASE_S, checkpoint_seconds=15) for url in urls[1:]]
        for process in [*apis, *workers]:
            stack.callback(process.start(wait=False).stop)
        for primary in list(cluster.nodes):
            cluster.add_replica(primary)
        for process in [*apis, *workers]:
            process.wait_ready()
        yield Deployment(cluster, apis, workers)
