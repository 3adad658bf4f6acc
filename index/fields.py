"""The user's own fields, such as an ISRC or a composer: their columns in CSV, and where two tracks' fields disagree.

A field has a lower-case name, and its value is always text.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import combinations

from .credits import same_people

#: In songkin's CSV output, this goes before the name of a field that could be mistaken for a built-in column.
_PREFIX = "fields."
#: The built-in columns of songkin's CSV output: for a track, and in addition for a match and for a member of a group.
_TRACK_COLUMNS = """
    id path title artist album duration tempo pulse codec reader size bitrate start part_of stream file_status
"""
_MATCH_COLUMNS = """
    query rank score note is_match verdict probability decision reason agrees_in transposition tempo_ratio chance
    query_start query_end match_start match_end matching_seconds line words_from shared_words query_words_start
    query_words_end match_words_start match_words_end family_probability
"""
_MEMBER_COLUMNS = " group recording linked_to probability contains conflicts verdict family_probability decision "
#: The built-in columns of each kind of output, by the columns that identify that kind.
_OUTPUT_COLUMNS = {
    "query rank score": _TRACK_COLUMNS + _MATCH_COLUMNS,
    "recording linked_to": _TRACK_COLUMNS + _MEMBER_COLUMNS,
    "pulse reader": _TRACK_COLUMNS,
}
#: The fields that name a work, and those that name its writers, in `_normalised` form.
_WORK_FIELDS = ("iswc", "musicbrainzworkid", "work", "workid", "worktitle", "workcode")
_WRITER_FIELDS = ("composer", "composers", "writer", "writers", "songwriter", "songwriters")
#: What people write in a table for a value that they do not know, in `_normalised` form.
_UNKNOWN = ("", "na", "none", "null", "unknown", "tbc", "tbd")


def _normalised(text: str) -> str:
    """`text` in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _normalised_set(items: str, separator: str | None = None) -> set[str]:
    return set(map(_normalised, items.split(separator)))


def field_name(header: str) -> str:
    """The name of the field that a table's column holds."""
    return " ".join(unicodedata.normalize("NFC", header).lower().split()).removeprefix(_PREFIX)


@cache
def field_column(name: str) -> str:
    """The header of a field's column in songkin's CSV output. `field_name` undoes it."""
    built_in = _normalised_set(f"{_TRACK_COLUMNS} {_MATCH_COLUMNS} {_MEMBER_COLUMNS} fields")
    return _PREFIX + name if _normalised(name) in built_in or name.startswith(_PREFIX) else name


def own_columns(headers: Collection[str]) -> set[str]:
    """If a table is songkin's own CSV output, its built-in columns, which hold no fields. Other tables have none."""
    for signs, columns in _OUTPUT_COLUMNS.items():
        if _normalised_set(signs).issubset(map(_normalised, headers)):
            return {header for header in headers if _normalised(header) in _normalised_set(columns)}
    return set()


def _agree(field: str, first: str, second: str) -> bool:
    """Whether two values of a field name the same writers, or share a work. Semicolons separate several works."""
    if _normalised(field) in _WRITER_FIELDS:
        return same_people(first, second)
    return bool(_normalised_set(first, ";") & _normalised_set(second, ";"))


def conflicts(fields_of_tracks: Iterable[Mapping[str, str]]) -> tuple[str, ...]:
    """The fields in which versions of one song name different works or writers. A missing value is no conflict."""
    values = defaultdict(set)
    for fields in fields_of_tracks:
        for name, value in fields.items():
            if _normalised(name) in _WORK_FIELDS + _WRITER_FIELDS and _normalised(value) not in _UNKNOWN:
                values[name].add(value)
    return tuple(
        name for name in sorted(values) if not all(_agree(name, *pair) for pair in combinations(values[name], 2))
    )
