"""Audio that arrives as a stream: on standard input, or as an upload. Readers must seek, so it is copied to a file."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import BinaryIO

from ..engine.errors import AudioError, SongkinError

STDIN = "-"
_UNSAFE_IN_A_NAME = re.compile(r'[\0-\x1f/\\:*?"<>|\ud800-\udfff]')
#: A copy keeps this many characters of its stem and of its extension. At four bytes each, any file system has room.
_MAX_STEM_CHARACTERS = 52
_MAX_EXTENSION_CHARACTERS = 8


@contextmanager
def temporary_copy(stream: BinaryIO, name: str) -> Iterator[str]:
    """Give the path of a copy of `stream`, under as much of its `name` as is safe.

    An `AudioError` in the block is raised again with the `name`, which is the one that the user knows.
    """
    stem, extension = os.path.splitext(_UNSAFE_IN_A_NAME.sub("_", name).strip(". "))
    with tempfile.TemporaryDirectory(prefix="songkin-upload-", ignore_cleanup_errors=True) as folder:
        path = os.path.join(folder, (stem[:_MAX_STEM_CHARACTERS] or "upload") + extension[:_MAX_EXTENSION_CHARACTERS])
        with open(path, "wb") as copy:
            shutil.copyfileobj(stream, copy)
        try:
            yield path
        except AudioError as error:
            raise AudioError(name, error.reason) from None


def copy_of_stdin(*, is_wanted: bool) -> AbstractContextManager[str]:
    """Give the path that stands for the argument ``-``: that of a copy of standard input, if it `is_wanted`."""
    if not is_wanted:
        return nullcontext(STDIN)
    if sys.stdin is None or sys.stdin.isatty():
        raise SongkinError("-: nothing is piped in; pipe audio to songkin, or name a file")
    return temporary_copy(sys.stdin.buffer, STDIN)
