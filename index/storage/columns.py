"""Converting a `Row` to the columns of the three tables in ``schema.py``, and back."""

import json
import os
from collections.abc import Sequence
from itertools import chain
from typing import Any

from .records import Contents, Cut, Drive, Fields, Row, Stamp, TableRow, Tags
from .schema import COLUMN_NAMES

#: The columns of the three tables once they are joined, in order.
NAMES = list(dict.fromkeys(chain(*COLUMN_NAMES.values())))


def _fields_as_json(fields: Fields) -> str | None:
    return json.dumps(dict(fields), ensure_ascii=False) if fields else None


def _fields(text: str | None) -> Fields:
    return tuple(json.loads(text).items()) if text else ()


def _contents(text: str) -> Contents:
    kind, cuts, album = json.loads(text)
    return Contents(kind, tuple(map(Cut._make, cuts)), album)


def table_rows(text: str | None) -> tuple[TableRow, ...]:
    """The value of the column ``table_rows``."""
    return tuple(
        TableRow(table, place, id, Tags.of(names, tuple(map(tuple, fields))), read)
        for table, place, id, (*names, fields), read in (json.loads(text) if text else ())
    )


def drive(mount: bytes | None, label: str) -> Drive | None:
    """The value of the columns ``mount`` and ``drive``."""
    return None if mount is None else Drive(os.fsdecode(mount), label)


def to_columns(row: Row) -> dict[str, Any]:
    """A row's values, by column. A song's ``file`` is set once it is stored."""
    return {
        **vars(row),
        **row.stamp._asdict(),
        **row.tags._asdict(),
        **{f"given_{name}": value for name, value in row.given._asdict().items()},
        "fields": _fields_as_json(row.tags.fields),
        "given_fields": _fields_as_json(row.given.fields),
        "file": row.serial,
        "path": os.fsencode(row.path),
        "mount": row.drive and os.fsencode(row.drive.mount),
        "drive": row.drive and row.drive.label,
        "contents": row.contents and json.dumps(row.contents),
        "table_rows": json.dumps(row.table_rows) if row.table_rows else None,
    }


def from_columns(values: Sequence[Any], shard: int) -> Row:
    """The row in a `shard` whose first `values` are those of the columns in `NAMES`."""
    columns = dict(zip(NAMES, values, strict=False))
    take = columns.pop
    del columns["file"]
    return Row(
        shard=shard,
        path=os.fsdecode(take("path")),
        stamp=Stamp(take("size"), take("modified"), take("changed")),
        drive=drive(take("mount"), take("drive")),
        tags=Tags(take("title"), take("artist"), take("album"), _fields(take("fields"))),
        given=Tags(take("given_title"), take("given_artist"), take("given_album"), _fields(take("given_fields"))),
        table_rows=table_rows(take("table_rows")),
        contents=(contents := take("contents")) and _contents(contents),
        **columns,  # Those that are left need no conversion.
    )
