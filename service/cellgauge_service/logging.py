"""Structured logs: a fixed message, with the particulars in fields given as `extra`."""

import json
import logging
import sys
import time
from datetime import UTC, datetime
from typing import Any

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_BURST = 10
_WINDOW_S = 60.0


class RateLimit(logging.Filter):
    """Pass a burst of each warning or error a minute. The next to pass says how many were `suppressed`."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, str], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        kind = (str(record.msg), getattr(record, "reason", ""))
        now = time.monotonic()
        start, seen = self._windows.get(kind, (now, 0))
        if now - start >= _WINDOW_S:
            if seen > _BURST:
                record.suppressed = seen - _BURST
            start, seen = now, 0
        self._windows[kind] = (start, seen + 1)
        return seen < _BURST


class JsonFormatter(logging.Formatter):
    """One JSON object a line."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {"time": _time(record), "level": record.levelname.lower(), "message": record.getMessage()}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry | _fields(record), default=str)


class TextFormatter(logging.Formatter):
    """One line for a person. Values are quoted, so that a cell id cannot steer the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value!r}" for name, value in _fields(record).items())
        line = f"{_time(record)} {record.levelname.lower():7} {record.getMessage()}{fields}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


def configure_logging(level: str, style: str) -> None:
    """Send this process's logs to standard error."""
    as_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if as_text else JsonFormatter())
    handler.addFilter(RateLimit())
    logging.basicConfig(
        level=logging.ERROR if level == "error" else logging.WARNING, handlers=[handler], force=True
    )
    logging.captureWarnings(True)
    logging.getLogger("cellgauge_service").setLevel(level.upper())
    # aiokafka calls routine retries errors. Its own debug level would print whole requests.
    logging.getLogger("aiokafka").setLevel(logging.INFO if level == "debug" else logging.CRITICAL)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
