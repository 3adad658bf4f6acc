"""What each worker process does. `pool.py` starts it, through ``__main__.py``.

It reads pickled tasks from standard input, and writes pickled outcomes and notices to standard output.
"""

import logging
import os
import pickle
import sys
from contextlib import closing, suppress
from typing import Any, BinaryIO

from ...engine.codec.container import Container
from ...engine.codec.field_tags import tagged_fields
from ...engine.errors import AudioError, FileAccessError, StreamError, UnusableAudioError
from ...engine.features.extract import Features, extract
from ...engine.features.parts import extract_parts
from ...engine.lyrics.written import tagged_words
from ...engine.source import open_container
from ..storage.features import Payload
from ..storage.lyrics import Lyrics
from ..storage.paths import as_text
from ..storage.records import Analysed, Rejected, Row, Stamp, Tags, as_fields, content_of, new_id, stamp_of
from .lists.cuesheets import embedded_contents
from .naming import text_of
from .pool import Description, Parts, Task

_CHANGED = Rejected("failed", "the file changed while it was read; index it again", lasting=False)


def _description(container: Container, encoding: str | None) -> Description:
    tags = Tags.of(container.title_artist_album(encoding), as_fields(tagged_fields(container, encoding)))
    contents = embedded_contents(container, encoding)
    if contents and not contents.divides:
        tags, contents = tags.over(text_of(contents)), None
    return Description(tags, container.bit_rate, contents, encoding, tagged_words(container, encoding))


def _describe(task: Task) -> Description:
    with closing(open_container(task.path, task.stream)) as container:
        return _description(container, task.encoding)


def _as_track(features: Features, stamp: Stamp, content: bytes, said: Description) -> Analysed:
    assert features.rhythm
    row = Row(
        id=new_id(features.path, content),
        path=features.path,
        tags=said.tags,
        duration=round(features.duration, 2),
        tempo=features.rhythm.tempo,
        pulse=features.rhythm.pulse,
        codec=features.codec,
        reader=features.reader,
        stamp=stamp,
        content=content,
        bitrate=said.bitrate or round(8 * stamp.size / features.duration),
        silence=round(features.silence, 2),
        contents=said.contents,
        stream=features.stream,
        encoding=said.encoding,
    )
    return Analysed(row, Payload.of(features).with_lyrics(Lyrics(tags=said.lyrics)), features.warning)


def _analyse(task: Task, method: str) -> Analysed | Rejected:
    path, stamp = task.path, stamp_of(task.path)
    said: list[Description] = []

    def describe(container: Container) -> None:
        said.append(_description(container, task.encoding))

    features = extract(path, method=method, stream=task.stream, melody=True, while_open=describe)
    analysed = _as_track(features, stamp, content_of(path), said[-1])
    return analysed if stamp_of(path) == stamp else _CHANGED


def _analyse_songs(task: Task, method: str) -> Parts | Rejected:
    path = task.path
    stamp, content = stamp_of(path), content_of(path)
    songs = [
        _as_track(part, stamp, content, Description())
        if isinstance(part, Features)
        else Rejected("skipped", part.reason)
        for part in extract_parts(path, task.starts, method=method, stream=task.stream)
    ]
    return Parts(content, songs) if stamp_of(path) == stamp else _CHANGED


def perform(task: Any) -> object:
    """What the task asks for, or why the file cannot give it."""
    try:
        if not isinstance(task, Task):
            return task.perform()
        if not task.method:
            return _describe(task)
        return _analyse_songs(task, task.method) if task.starts else _analyse(task, task.method)
    except AudioError as error:
        kind = "skipped" if isinstance(error, UnusableAudioError) else "failed"
        return Rejected(kind, as_text(error.reason), lasting=not isinstance(error, FileAccessError | StreamError))
    except OSError as error:
        return Rejected("failed", f"cannot be read ({error.strerror}); check the path and the drive", lasting=False)
    except Exception as error:  # One strange file must not end a run over a million.
        return Rejected("failed", as_text(f"analysis failed ({error!r}); check that the file plays"), lasting=False)


class _Replies(logging.Handler):
    """Sends outcomes, and the engine's notices as text, to the parent."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe = pipe

    def send(self, reply: object) -> None:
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
