"""A `Row` as the columns of the three tables in ``schema.py``, and back."""

import json
import os
from collections.abc import Sequence
from typing import Any

from .records import Contents, Drive, Fields, Row, Stamp, TableRow, Tags
from .schema import COLUMNS, column_names

NAMES = column_names(*COLUMNS)


def _fields_as_json(fields: Fields) -> str | None:
    return json.dumps(dict(fields), ensure_ascii=False) if fields else None


def _fields(text: str | None) -> Fields:
    return tuple(json.loads(text).items()) if text else ()


def table_rows(text: str | None) -> tuple[TableRow, ...]:
    """The rows in the column ``table_rows``."""
    return tuple(
        TableRow(table, place, id, Tags.of(tags[:3], tuple(map(tuple, tags[3]))), read)
        for table, place, id, tags, read in (json.loads(text) if text else ())
    )


def drive(mount: bytes | None, label: str) -> Drive | None:
    """The drive in the columns ``mount`` and ``drive``."""
    return None if mount is None else Drive(os.fsdecode(mount), label)


def to_columns(row: Row) -> dict[str, Any]:
    """A row's values, by column. A song's `file` is set once it is stored."""
    return (
        vars(row)
        | row.stamp._asdict()
        | row.tags._asdict()
        | {f"given_{name}": value for name, value in row.given._asdict().items()}
        | {
            "file": row.serial,
            "path": os.fsencode(row.path),
            "mount": row.drive and os.fsencode(row.drive.mount),
            "drive": row.drive and row.drive.label,
            "contents": row.contents and row.contents.to_json(),
            "fields": _fields_as_json(row.tags.fields),
            "given_fields": _fields_as_json(row.given.fields),
            "table_rows": json.dumps(row.table_rows) if row.table_rows else None,
        }
    )


def from_columns(values: Sequence[Any]) -> Row:
    """The row whose first values are those of the columns in `NAMES`."""
    columns = dict(zip(NAMES, values, strict=False))
    take = columns.pop
    del columns["file"]
    converted: dict[str, Any] = {
        "path": os.fsdecode(take("path")),
        "stamp": Stamp(take("size"), take("modified"), take("changed")),
        "drive": drive(take("mount"), take("drive")),
        "tags": Tags(take("title"), take("artist"), take("album"), _fields(take("fields"))),
        "given": Tags(take("given_title"), take("given_artist"), take("given_album"), _fields(take("given_fields"))),
        "table_rows": table_rows(take("table_rows")),
        "contents": (contents := take("contents")) and Contents.from_json(contents),
    }
    return Row(**columns, **converted)
