"""Reading the package's small JSON files, however an editor has saved them."""

import json
from pathlib import Path
from typing import Any

from sts_sim.errors import StsError

MAX_FILE_BYTES = 1 << 20


def read_object(path: Path, what: str, refusal: type[StsError]) -> dict[str, Any]:
    """The JSON object in a file. No refusal quotes the content, which may be secret."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise refusal(
            f"Cannot read the {what} {path} ({error.strerror}): check the path."
        ) from None
    if len(raw) > MAX_FILE_BYTES:
        raise refusal(f"{path} is over 1 MB, too large for a {what}: check the path.")
    # Only ASCII carries meaning, so a note in a legacy code page may be read loosely.
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise refusal(
            f"The {what} {path} is not valid JSON at line {error.lineno}, column {error.colno}: "
            "mend it or restore a copy."
        ) from None
    except (ValueError, RecursionError):  # an endless number, or endless nesting
        document = None
    if not isinstance(document, dict):
        raise refusal(f"{path} does not hold the JSON object of a {what}: check the path.")
    return document
