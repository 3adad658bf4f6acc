"""Guessing the code page of text that is not Unicode: old tags, cue sheets, lists and tables.

A detector that is given a few words often takes Western ones for something else. So the text stays Windows-1252,
which includes Latin-1, unless it does not read as a Western language. Only then is chardet asked what else it is.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence

from .errors import SongkinError

WESTERN = "cp1252"
#: Central European, Turkish and Baltic, whose words are mostly ASCII too.
OTHER_LATIN = ("cp1250", "cp1254", "cp1257")
#: Cyrillic in two, Greek, Hebrew, Arabic, Thai, Japanese, Chinese in two, and Korean.
OTHER_SCRIPTS = ("cp1251", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "big5hkscs", "cp949")
#: Another Latin code page must have this confidence from chardet, and this many times that of the Western one.
_CLEAR, _LATIN_LEAD = 0.1, 2.0
#: Another script needs less, because the text is plainly not Western.
_FAINT = 0.02
#: So many bytes that are not ASCII are needed to tell anything.
_FEWEST_BYTES = 4
#: The words that have any such bytes consist of them to this share in other scripts, and never in Western languages.
_FOREIGN_SHARE = 0.7
_SAMPLE_BYTES = 1 << 20
#: Nor do Western words hold these signs, which are letters in other code pages.
_SIGN = "[\ufffd\x80-\x9f£¥¦§¨¬¯±³µ¶\xb8¹¼½¾¿¡\xd7÷\u0192†‡\u02c6‰\u02dc\u201a]"
_SIGN_IN_WORD = re.compile(rf"[a-zà-ÿ]{_SIGN}[a-zà-ÿ ]|[£¥¯³][a-z]|[\ufffd\u0192\u201a]", re.IGNORECASE)


def check_encoding(name: str | None) -> str | None:
    """Python's own name for a text encoding that the user has named. Raises `SongkinError` if there is none."""
    try:
        return name and "".encode(name).decode(name) + codecs.lookup(name).name
    except (LookupError, ValueError):
        raise SongkinError(f"there is no encoding {name!r}; name one such as cp1251, shift_jis or gbk") from None


def _confidences(data: bytes, encodings: Sequence[str]) -> dict[str, float]:
    """By Python's name for each of `encodings` that can decode `data`, the likeliest first."""
    import chardet

    found = chardet.detect_all(data, include_encodings=encodings, ignore_threshold=True, no_match_encoding=encodings[0])
    return {codecs.lookup(one["encoding"]).name: one["confidence"] for one in found if one["encoding"]}


def _reads_well(text: str) -> bool:
    """Whether text in another script is mostly letters, and its words are not mixed with ASCII letters."""
    foreign = [char for char in text if not char.isascii()]
    letters = sum(char.isalpha() or unicodedata.east_asian_width(char) in "WF" for char in foreign)
    mixed = re.findall(r"[A-Za-z](?=[\u0370-\u0e7f])|(?<=[\u0370-\u0e7f])[A-Za-z]", text)
    return letters >= 0.7 * len(foreign) and 4 * len(mixed) <= letters and "\ufffd" not in text[:-1]


def guess_code_page(data: bytes) -> str:
    """The likeliest code page. Give it all the text of one source at once: each word is evidence."""
    # The keywords and paths of a list are ASCII in any language, and would only dilute the evidence.
    words = [word for word in re.split(rb'[\s",;/()]', data[:_SAMPLE_BYTES]) if not word.isascii()]
    telling = b" ".join(words[:2000])
    high_bytes = sum(byte >= 0x80 for byte in telling)
    has_signs = bool(_SIGN_IN_WORD.search(telling.decode(WESTERN, "replace")))
    share = high_bytes / max(1, sum(map(len, words[:2000])))
    has_long_word = max(map(len, words), default=0) >= _FEWEST_BYTES
    # The second byte of a Japanese or a traditional Chinese character is often ASCII.
    if high_bytes >= _FEWEST_BYTES and has_long_word and share >= (_FOREIGN_SHARE if not has_signs else 0.45):
        candidates = [name for name, sure in _confidences(telling, OTHER_SCRIPTS).items() if sure >= _FAINT]
        if found := next((name for name in candidates if _reads_well(telling.decode(name, "replace"))), None):
            return found
    if share >= _FOREIGN_SHARE or not (has_signs or high_bytes >= _FEWEST_BYTES):
        return WESTERN
    latin = _confidences(telling, (WESTERN, *OTHER_LATIN))
    best = next(iter(latin), WESTERN)
    is_clear = has_signs or latin.get(best, 0) >= max(_CLEAR, _LATIN_LEAD * latin.get(WESTERN, 0))
    return best if is_clear and best in OTHER_LATIN else WESTERN
