"""A worker process from start to end."""

import asyncio
import os
import sys

from bedside_store.store import open_store
from bedside_workers.settings import WorkerSettings


async def _check_store(url: str) -> None:
    async with open_store(url):
        pass


def run_worker(settings: WorkerSettings) -> None:
    from threadpoolctl import threadpool_limits

    from bedside_workers.warmup import warm_up

    asyncio.run(_check_store(settings.redis_url))  # before a compilation that may be long
    for library in ("OPENBLAS", "OMP", "MKL"):  # for those loaded later, here and in the clustering process
        os.environ[f"{library}_NUM_THREADS"] = "1"
    threadpool_limits(1)
    warm_up()

    from bedside_workers.worker import work

    if sys.platform == "win32":
        asyncio.run(work(settings))
    else:
        import uvloop

        uvloop.run(work(settings))
