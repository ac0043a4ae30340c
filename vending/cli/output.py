"""Printing, for a person or, with --json, for a program."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vending.cli.options import options

if TYPE_CHECKING:
    from google.protobuf.message import Message


def safe(text: object) -> str:
    """Users' text with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def say(text: object = "") -> None:
    print(safe(text))


def warn(text: object) -> None:
    print(safe(text), file=sys.stderr)


def show(document: "Message | Mapping[str, Any]", text: str) -> None:
    """Print a command's result: `document` with --json, and otherwise `text`."""
    if options().json:
        plain = document if isinstance(document, Mapping) else as_document(document)
        print(json.dumps(plain, indent=2))
    else:
        say(text)


def as_document(message: "Message") -> dict[str, Any]:
    """A message under its proto field names, with zeros shown and cents as numbers."""
    document: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        if field.has_presence and not message.HasField(field.name):
            continue
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = field.message_type.fields_by_name["value"]
            document[field.name] = {key: _plain(entry, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            document[field.name] = [_plain(field, item) for item in value]
        else:
            document[field.name] = _plain(field, value)
    return document


def _plain(field: Any, value: Any) -> Any:
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if field.message_type:
        timestamp = field.message_type.full_name == "google.protobuf.Timestamp"
        return value.ToJsonString() if timestamp else as_document(value)
    return value.hex() if isinstance(value, bytes) else value


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of text. A heading that starts with `>` puts its column on the right."""
    lines = [[heading.lstrip(">") for heading in headings]]
    lines += [[safe(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if heading.startswith(">") else cell.ljust(width)
            for heading, cell, width in zip(headings, line, widths, strict=True)
        ).rstrip()
        for line in lines
    )
