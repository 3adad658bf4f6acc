"""Telling the encoding of text: old tags, cue sheets, lyrics, lists and tables. One call to chardet does it.

A few letters are little to go by, so a short Western title is sometimes taken for another script. `--encoding` then
names the code page.
"""

import codecs

from .errors import SongkinError

#: The forms of Unicode, by Python's names. Text in one of them is never read in a code page.
UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
#: The code pages that chardet may choose: Western, Central European, Turkish, Cyrillic in two, Greek, Hebrew, Arabic,
#: Thai, Japanese, Chinese in two, Korean, and the old Macintosh. With rarer ones, it gets more titles wrong.
_CODE_PAGES = "cp1252 cp1250 cp1254 cp1251 koi8-r cp1253 cp1255 cp1256 cp874 cp932 gb18030 big5hkscs cp949 mac_roman"


def check_encoding(name: str | None) -> str | None:
    """Python's own name for a text encoding that the user has named. Raises `SongkinError` if there is none."""
    if not name:
        return name
    try:
        "".encode(name)  # This refuses the codecs that are not for text, such as rot13.
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise SongkinError(f"there is no encoding {name!r}; name one such as cp1251, shift_jis or gbk") from None


def encoding_of(data: bytes, code_page: str | None = None) -> str:
    """The encoding of `data`: a form of `UNICODE`, or else the `code_page` that the user has named, or the likeliest.

    Give it all the text of one source at once, because each word is evidence.
    """
    import chardet  # Most commands read no such text.

    candidates = [*UNICODE, *_CODE_PAGES.split()]
    found = chardet.detect(data, max_bytes=len(data) + 1, compat_names=False, include_encodings=candidates)
    encoding = found["encoding"] or "utf-8"  # chardet names none for text with many control characters.
    return code_page if code_page and encoding not in UNICODE else encoding
