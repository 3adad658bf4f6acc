"""The user's own fields, such as an ISRC or a composer: their columns in CSV, and where two tracks' fields disagree.

A field has a lower-case name, and its value is always text.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, lru_cache
from itertools import combinations, product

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
        return _same_people(first, second)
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


# Whether two credits name the same writers, such as "J.S. Bach" and "Bach, Johann Sebastian".
# A comma or a hyphen may separate two people, or lie within one name. So a credit is parsed in each of those ways, and
# two credits agree if any of their parses do.


#: A person's name in lower case: its parts between commas and hyphens, each a tuple of words.
_Name = tuple[tuple[str, ...], ...]

#: For each way of parsing a credit, the pattern that separates two people.
_SEPARATORS = [rf"[;/&|+{also}]|\band\b" for also in ("", ",", "-", ",-")]
#: A comma before initials belongs to the name, as the first and the last do in "Ward, Z., Stone, B.".
_COMMA_BEFORE_INITIALS = re.compile(r",(?=(?:[\s.-]*\b\w\b){1,4}[\s.]*(?:$|[,;/&|+]|and\b))")
#: These tell a son from his father, so the "I" of "Strauss I" is not an initial that stands for them.
_NUMERALS = ("ii", "iii", "iv")


@lru_cache(maxsize=1024)
def _parses(credit: str) -> set[tuple[_Name, ...]]:
    """Each list of people that a credit may stand for."""
    plain = "".join(one for one in unicodedata.normalize("NFKD", credit).casefold() if not unicodedata.combining(one))
    plain = re.sub(r"\(.*?\)", " ", plain)  # Brackets hold a share, a collecting society or dates.
    plain = _COMMA_BEFORE_INITIALS.sub(" ", plain)

    def name(text: str) -> _Name:
        return tuple(filter(None, (tuple(re.findall(r"\w+", part)) for part in re.split("[,-]", text))))

    parses = {tuple(filter(None, map(name, re.split(separator, plain)))) for separator in _SEPARATORS}
    # A name that comes twice may be one person, or two who share a surname.
    return parses | {tuple(dict.fromkeys(people)) for people in parses}


def _words(*names: _Name) -> Counter[str]:
    """All the words of some names, with their counts."""
    return Counter(word for name in names for part in name for word in part)


def _is_initial(letter: str, word: str) -> bool:
    return letter == word[0] and letter.isalpha() and word not in _NUMERALS


def _is_short_for(short: _Name, full: _Name) -> bool:
    """Whether `short` abbreviates `full`: they share a word, and its other words match by their initials.

    `full` may have further words, such as a middle name, but no further part, which could be another person.
    """
    short_words = _words(short)
    full_words = _words(full)
    unmatched = list((full_words - short_words).elements())
    for word in (short_words - full_words).elements():
        partner = next((other for other in unmatched if _is_initial(word, other) or _is_initial(other, word)), None)
        if partner is None:
            return False
        unmatched.remove(partner)
    has_further_part = any(Counter(part) <= Counter(unmatched) for part in full)
    return not has_further_part and (
        short_words == full_words or any(len(word) > 1 for word in short_words & full_words)
    )


def _includes(credited: tuple[_Name, ...], people: tuple[_Name, ...]) -> bool:
    """Whether each of the `people` is among those `credited`."""
    return all(any(_is_short_for(a, b) or _is_short_for(b, a) for a in credited) for b in people)


def _same_people(first: str, second: str) -> bool:
    """Whether two credits name the same people, in any order, in full or by surnames and initials."""
    return any(
        _words(*a) == _words(*b) or (len(a) == len(b) and _includes(a, b) and _includes(b, a))
        for a, b in product(_parses(first), _parses(second))
    )
