"""Text in whatever encoding an editor, a spreadsheet or a tagger has saved it: lists, tables, sheets, lyrics and tags.

One call to chardet tells the encoding. A few letters are little to go by, so a short Western title is sometimes taken
for another script. `--encoding` then names the code page.
"""

import codecs
import re
from pathlib import Path

from .errors import SongkinError, logger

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


def read_text(path: Path, code_page: str | None = None, most_mib: int | None = None, *, nulls: bool = False) -> str:
    """The text of a file, with plain newlines.

    Args:
        path: The file.
        code_page: Its encoding, if it is not Unicode. By default that is guessed, with a warning.
        most_mib: The largest size to accept, in mebibytes.
        nulls: Whether the text may hold null characters. Otherwise one shows that the file is not text.

    Raises:
        SongkinError: The file is missing, unreadable, too large or not text.
    """
    try:
        if not path.is_file():
            raise SongkinError(f"{path}: no such file; check the path")
        if most_mib and path.stat().st_size > most_mib * 2**20:
            raise SongkinError(f"{path}: larger than the limit of {most_mib:,} MiB; split it, or check what it holds")
        data = path.read_bytes()
    except OSError as error:
        raise SongkinError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None

    encoding = encoding_of(data, code_page)
    # Programs leave padding or the end-of-file character of DOS at the end, and several byte-order marks at the start.
    text = data.decode(encoding, "replace").rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text and not nulls:
        raise SongkinError(f"{path}: not a text file; save it as plain text or CSV, in UTF-8")
    if encoding not in UNICODE and not code_page:
        remedy = "if its text looks wrong, save it as UTF-8 or pass --encoding"
        logger.warning(f"{path}: not UTF-8, so read as {encoding}; {remedy}")
    return re.sub("\r+\n?", "\n", text)
