"""An API or worker process under `bedside serve`: `python -m bedside_cli.serving.child NAME`.

Its settings come as a line of JSON on standard input, which keeps secrets out of the process list. That pipe
then stays open for exactly as long as the parent lives.
"""

import base64
import gc
import json
import logging
import os
import signal
import socket
import sys
import threading

from bedside.errors import BedsideError
from bedside_cli.serving.logs import LogSettings, configure_logs

_YOUNG_OBJECTS = 20_000  # between collections, which would otherwise take a fifth of the start


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)  # nothing is held in memory that the store cannot give back


def main() -> None:
    name, line = sys.argv[1], sys.stdin.readline()
    if not line:
        return
    orders = json.loads(line)
    gc.set_threshold(_YOUNG_OBJECTS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    configure_logs(name, LogSettings(*orders["logs"]))
    try:
        if name == "api":
            from bedside_service.process import run_api
            from bedside_service.settings import ServiceSettings

            if sys.platform == "win32":
                listener = socket.fromshare(base64.b64decode(orders["listener"]))
            else:
                listener = socket.socket(fileno=orders["listener"])
            run_api(ServiceSettings(**orders["settings"]), listener)
        else:
            from bedside_workers.process import run_worker
            from bedside_workers.settings import WorkerSettings

            run_worker(WorkerSettings(**orders["settings"]))
    except BedsideError as error:
        logging.getLogger("bedside_cli").error(str(error))
        sys.exit(1)


if __name__ == "__main__":
    main()
