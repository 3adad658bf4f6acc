"""The user's own fields, such as an ISRC or a composer: their columns in CSV, and where two tracks' fields disagree.

A field has a lower-case name, and its value is always text.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from itertools import combinations

from .credits import same_people

#: In songkin's own CSV, this goes before the name of a field that could be taken for one of songkin's columns.
_PREFIX = "fields."
#: The columns that songkin writes for a track, for a match and for a member of a family.
_OF_A_TRACK = (
    "id path title artist album duration tempo pulse codec reader size bitrate start part_of stream file_status"
)
_OF_A_MATCH = """
    query rank score note is_match verdict probability decision reason agrees_in transposition tempo_ratio chance
    query_start query_end match_start match_end matching_seconds line words_from shared_words query_words_start
    query_words_end match_words_start match_words_end family_probability
"""
_OF_A_MEMBER = "group recording linked_to probability contains conflicts verdict family_probability decision"
#: For each of songkin's own tables: the columns that it is known by, and all that it has beside the fields.
_OWN_TABLES = (
    (("query", "rank", "score"), f"{_OF_A_TRACK} {_OF_A_MATCH}"),
    (("recording", "linked_to"), f"{_OF_A_TRACK} {_OF_A_MEMBER}"),
    (("pulse", "reader"), _OF_A_TRACK),
)


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def field_name(header: str) -> str:
    """The field that a table's column holds."""
    return " ".join(unicodedata.normalize("NFC", header).lower().split()).removeprefix(_PREFIX)


@cache
def field_column(name: str) -> str:
    """The column that holds a field in songkin's own CSV. `field_name` undoes it."""
    own = {_bare(column) for _, columns in _OWN_TABLES for column in columns.split()}
    return _PREFIX + name if _bare(name) in {*own, "fields"} or name.startswith(_PREFIX) else name


def own_columns(headers: Collection[str]) -> set[str]:
    """Those of a table's `headers` that hold no field because songkin has written them. Other tables have none."""
    present = set(map(_bare, headers))
    columns = next((columns for signs, columns in _OWN_TABLES if present.issuperset(map(_bare, signs))), "")
    return {header for header in headers if _bare(header) in map(_bare, columns.split())}


def _same_work(a: str, b: str) -> bool:
    """A track may name several works."""
    return not {_bare(work) for work in a.split(";")}.isdisjoint(map(_bare, b.split(";")))


#: How two values are compared, for each field that names a work or its writers, by its `_bare` name.
_AGREEMENTS: dict[str, Callable[[str, str], bool]] = {
    **dict.fromkeys(("iswc", "musicbrainzworkid", "work", "workid", "worktitle", "workcode"), _same_work),
    **dict.fromkeys(("composer", "composers", "writer", "writers", "songwriter", "songwriters"), same_people),
}
#: What stands in a table for a value that is not known.
_UNKNOWN = ("", "na", "none", "null", "unknown", "tbc", "tbd")


def conflicts(fields_of_tracks: Iterable[Mapping[str, str]]) -> tuple[str, ...]:
    """The fields in which some versions of one song name different works or composers. A gap is no conflict."""
    values: dict[str, set[str]] = {}
    for name, value in (item for fields in fields_of_tracks for item in fields.items()):
        if _bare(name) in _AGREEMENTS and _bare(value) not in _UNKNOWN:
            values.setdefault(name, set()).add(value)
    return tuple(
        name
        for name, own in sorted(values.items())
        if not all(_AGREEMENTS[_bare(name)](*two) for two in combinations(own, 2))
    )
