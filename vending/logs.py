"""The service's log: one JSON object to a line, on standard error."""

import json
import logging
import re
from datetime import UTC, datetime

# Nothing logs a secret on purpose. This catches one in the text of somebody else's exception.
_SECRET = re.compile(r"vk_\w+|[0-9a-fA-F]{32,}|(?:[0-9]{4}[ -]?){5}")


class JsonFormatter(logging.Formatter):
    """Adds the mapping given as `extra={"fields": ...}`."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": _SECRET.sub("<hidden>", record.getMessage()),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["fault"] = _SECRET.sub("<hidden>", self.formatException(record.exc_info))
        return json.dumps(line)


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("vending").setLevel(logging.INFO)
