"""The program that each worker process runs: ``python -m songkin.index.ingest.analyser``. `pool.py` starts it.

It reads pickled tasks from standard input, and writes pickled outcomes and notices to standard output.
"""

import logging
import os
import pickle
import sys
from contextlib import closing, suppress
from typing import BinaryIO

from ...engine.errors import AudioError, FileAccessError, UnusableAudioError
from ...engine.features.extract import extract
from ...engine.features.pattern import pack_pattern
from ...engine.methods import get_method
from ...engine.source import open_container
from ..storage.paths import as_text
from ..storage.records import Analysed, Payload, Rejected, Row, Stamp, Tags, content_hash, new_id
from .tasks import Outcome, Task


def _analyse(path: str, method: str) -> Analysed | Rejected:
    stamp = Stamp.of(os.stat(path))
    features = extract(path, method=method)
    content = content_hash(path)
    if Stamp.of(os.stat(path)) != stamp:
        return Rejected("failed", "the file changed while it was read; index it again", lasting=False)
    assert features.rhythm
    row = Row(
        id=new_id(path, content),
        path=path,
        tags=Tags(features.title, features.artist, features.album),
        duration=round(features.duration, 2),
        tempo=features.rhythm.tempo,
        pulse=features.rhythm.pulse,
        codec=features.codec,
        reader=features.reader,
        stamp=stamp,
        content=content,
    )
    segment_size, chroma = get_method(method).pack(features.chroma)
    return Analysed(row, Payload(segment_size, chroma, pack_pattern(features.rhythm.pattern)), features.warning)


def _read_tags(path: str) -> Tags:
    with closing(open_container(path)) as container:
        return Tags(*container.title_artist_album())


def perform(task: Task) -> Outcome:
    """What the task asks for, or why the file cannot give it."""
    try:
        return _analyse(task.path, task.method) if task.method else _read_tags(task.path)
    except AudioError as error:
        kind = "skipped" if isinstance(error, UnusableAudioError) else "failed"
        return Rejected(kind, as_text(error.reason), lasting=not isinstance(error, FileAccessError))
    except OSError as error:
        return Rejected("failed", f"cannot be read ({error.strerror}); check the path and the drive", lasting=False)
    except Exception as error:  # One strange file must not end a run over a million.
        return Rejected("failed", as_text(f"analysis failed ({error!r}); check that the file plays"), lasting=False)


class _Replies(logging.Handler):
    """Sends outcomes, and the engine's notices as text, to the parent."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe = pipe

    def send(self, reply: Outcome | str | None) -> None:
        try:
            pickle.dump(reply, self._pipe)
            self._pipe.flush()
        except OSError:  # The parent has gone.
            os._exit(0)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(record.getMessage())


def main() -> None:
    """Say that it has started, then perform tasks until standard input closes."""
    replies = _Replies(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # Whatever a library prints must stay out of the replies.
    logger = logging.getLogger("songkin")
    logger.addHandler(replies)
    logger.setLevel(logging.INFO)
    replies.send(None)
    with suppress(EOFError):
        while True:
            replies.send(perform(pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    main()
