"""The process that analyses files: ``python -m songkin.index.worker``. See `workers.py`."""

import logging
import os
import pickle
import sys
from contextlib import suppress
from typing import Any, BinaryIO

from ...engine.errors import AudioError, FileAccessError, UnusableAudioError
from ...engine.features.extract import extract
from ...engine.features.pattern import pack_pattern
from ...engine.features.stored import store_chroma
from ..storage.records import Analysed, Payload, Rejected, Row, as_text, content_hash, new_id, stamp


def analyse(path: str, method: str) -> Analysed | Rejected:
    """Everything that is stored of one file, or why nothing is."""
    try:
        before = stamp(os.stat(path))
        features = extract(path, method=method)
        content = content_hash(path)
        if stamp(os.stat(path)) != before:
            return Rejected("failed", "the file changed while it was read; index it again", lasting=False)
    except AudioError as error:
        kind = "skipped" if isinstance(error, UnusableAudioError) else "failed"
        return Rejected(kind, error.reason, lasting=not isinstance(error, FileAccessError))
    except OSError as error:
        return Rejected("failed", f"cannot be read ({error.strerror}); check the path and the drive", lasting=False)
    except Exception as error:  # One strange file must not end a run over a million.
        return Rejected("failed", as_text(f"analysis failed ({error!r}); check that the file plays"), lasting=False)
    assert features.rhythm
    row = Row(
        id=new_id(path, content),
        path=path,
        title=features.title,
        artist=features.artist,
        album=features.album,
        duration=round(features.duration, 2),
        tempo=features.rhythm.tempo,
        pulse=features.rhythm.pulse,
        codec=features.codec,
        reader=features.reader,
        content=content,
        **before,
    )
    payload = Payload(*store_chroma(features.chroma, method), pack_pattern(features.rhythm.pattern))
    return Analysed(row, payload, features.warning)


class _Replies(logging.Handler):
    """Sends results, and the engine's notices as text, to the parent."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe = pipe

    def send(self, reply: Any) -> None:
        try:
            pickle.dump(reply, self._pipe)
            self._pipe.flush()
        except OSError:  # The parent has gone.
            os._exit(0)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(record.getMessage())


def main() -> None:
    """Say that it has started, then answer requests until standard input closes."""
    replies = _Replies(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # Whatever a library prints must stay out of the replies.
    logger = logging.getLogger("songkin")
    logger.addHandler(replies)
    logger.setLevel(logging.INFO)
    replies.send(None)
    with suppress(EOFError):
        while True:
            replies.send(analyse(*pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    main()
