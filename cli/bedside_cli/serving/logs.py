"""Logs on standard error: a JSON object a line, or plain text for a person at a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import NamedTuple

_STANDARD = {*logging.makeLogRecord({}).__dict__, "message", "color_message"}


class LogSettings(NamedTuple):
    format: str  # json, text or auto
    level: str


class _Formatter(logging.Formatter):
    def __init__(self, process: str, as_json: bool) -> None:
        super().__init__()
        self._process = process
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        facts = {name: value for name, value in record.__dict__.items() if name not in _STANDARD}
        trace = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        if not self._as_json:
            line = " ".join(
                [f"{self._process}: {record.getMessage()}", *(f"{k}={v}" for k, v in facts.items())]
            )
            return "\n".join([line, *trace.values()])
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "process": self._process,
            "pid": record.process,
            "message": record.getMessage(),
        }
        return json.dumps(head | facts | trace, default=str)


def configure_logs(process: str, settings: LogSettings) -> None:
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(process, as_json))
    # Libraries stay at warnings: at their debug levels some log headers and frames.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("cli", "clients", "service", "store", "workers"):
        logging.getLogger(f"bedside_{package}").setLevel(settings.level.upper())
