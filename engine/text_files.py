"""The text of a file, in whatever encoding and with whatever line endings an editor or a spreadsheet has saved it."""

import logging
import re
from pathlib import Path

from .code_pages import UNICODE, encoding_of
from .errors import SongkinError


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
        logging.getLogger("songkin").warning(f"{path}: not UTF-8, so read as {encoding}; {remedy}")
    return re.sub("\r+\n?", "\n", text)
