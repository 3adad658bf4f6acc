"""SQL for the text that users see of a track, by which they search and sort the listing. It follows `Row.track`."""

import re

#: A path that is not UTF-8 is searched in its escaped form.
_PATH = "coalesce(try(decode(path)), path::VARCHAR)"
#: The title, the artist and the album. The user's text comes before the file's tags.
TAGS = {
    "title": f"coalesce(nullif(given_title, ''), nullif(title, ''), parse_filename({_PATH}, true, 'system'))",
    "artist": "coalesce(given_artist, artist)",
    "album": "coalesce(given_album, album)",
}
#: The fields, as a JSON object.
FIELDS = "coalesce(json_merge_patch(fields, given_fields), fields)"
_FIELD_VALUES = f"array_to_string(json_extract_string({FIELDS}, '$.*'), ' ')"
_TEXT = f"concat_ws(' ', id, {', '.join(TAGS.values())}, {_PATH}, {_FIELD_VALUES})"
#: An ISRC or an ISWC as it is printed, such as ZZ-A1B-24-00001 or T-000.000.001-0. Either is also written compactly.
_PRINTED_CODE = "[A-Za-z]{2}-[A-Za-z0-9]{3}-[0-9]{2}-[0-9]{5}|[Tt]-[0-9.]{9,11}-[0-9]"
_COMPACT_CODES = f"translate(array_to_string(regexp_extract_all(joined, '{_PRINTED_CODE}'), ' '), '-.', '')"
#: The id, the tags, the path and the values of the fields, as one string. The codes among them follow compactly.
#: Few strings have two hyphens, so the test for those spares most the regular expression.
ALL = f"[if(joined LIKE '%-%-%', joined || ' ' || {_COMPACT_CODES}, joined) FOR joined IN [{_TEXT}]][1]"

#: Letters that have no accent to strip, but that people type plainly all the same; and the full-width forms.
_ODD_LETTERS = "øłđðħ\u0131ς\u2019" + "".join(map(chr, range(0xFF01, 0xFF5F)))
#: What each of those is typed as.
_PLAIN_LETTERS = "olddhi\u03c3'" + "".join(map(chr, range(0x21, 0x7F))).lower()
_LIGATURES = {"ß": "ss", "æ": "ae", "œ": "oe"}


def searched_form(word: str) -> str:
    """What to look for in `ALL` when the user types this `word`. A code is found however either side spells it."""
    return re.sub("[-.]", "", word) if re.fullmatch(_PRINTED_CODE, word) else word


def plain(text: str) -> str:
    """SQL for the expression `text` without letter case, accents and Unicode form. ASCII takes a short cut."""
    plain_letters = _PLAIN_LETTERS.replace("'", "''")
    stripped = f"translate(lower(strip_accents({text})), '{_ODD_LETTERS}', '{plain_letters}')"
    for ligature, letters in _LIGATURES.items():
        stripped = f"replace({stripped}, '{ligature}', '{letters}')"
    return f"CASE WHEN strlen({text}) = length({text}) THEN lower({text}) ELSE {stripped} END"
