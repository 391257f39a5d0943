"""A worker process from start to end."""

import asyncio
import os
import sys
from pathlib import Path

from bedside.errors import InputError
from bedside_store.store import open_store
from bedside_workers.settings import WorkerSettings


async def _check_store(url: str) -> None:
    async with open_store(url):
        pass


def run_worker(settings: WorkerSettings) -> None:
    from threadpoolctl import threadpool_limits

    from bedside_workers.warmup import warm_up

    if settings.health_file and not os.access(Path(settings.health_file).parent, os.W_OK):
        raise InputError(f"--health-file: cannot write in the folder of {settings.health_file}")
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
