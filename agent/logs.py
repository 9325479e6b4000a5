"""An agent's log, on standard error, as text or as one JSON object a line."""

import io
import json
import logging
import sys
from datetime import UTC, datetime

from leafward.secrets import Mask

log = logging.getLogger("leafward")
mask = Mask()
"""It hides the application's secrets in all that this process prints or logs."""


def configure(node: str, log_format: str) -> None:
    """Handlers' own use of `logging` ends up here too."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Into a file or a pipe, a handler's prints would otherwise wait, and be lost in a crash.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    sys.stdout, sys.stderr = mask.over(sys.stdout), mask.over(sys.stderr)
    handler = logging.StreamHandler()
    handler.setFormatter(_Json(node) if log_format == "json" else _Text(node))
    logging.basicConfig(handlers=[handler], level=logging.INFO, force=True)
    # A log on a full disk must not add a report of its own failure to each line.
    logging.raiseExceptions = False


def traced(traceparent: str | None) -> dict[str, str]:
    """The `extra` that ties a line to a call."""
    return {"trace_id": traceparent[3:35]} if traceparent else {}


class _Text(logging.Formatter):
    def __init__(self, node: str) -> None:
        super().__init__()
        self._node = node

    def format(self, record: logging.LogRecord) -> str:
        fields = self._fields(record)
        line = "{time} {level:<7} {node}: {message}".format_map(fields)
        if "trace_id" in fields:
            line += f" trace_id={fields['trace_id']}"
        return f"{line}\n{fields['traceback']}" if "traceback" in fields else line

    def _fields(self, record: logging.LogRecord) -> dict[str, str]:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "node": self._node,
            "message": record.getMessage(),
        }
        if trace_id := getattr(record, "trace_id", None):
            fields["trace_id"] = trace_id
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return fields


class _Json(_Text):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self._fields(record))
