"""What each worker process does. `pool.py` starts it, through ``__main__.py``.

It reads pickled tasks from standard input, and writes pickled outcomes and notices to standard output.
"""

import logging
import os
import pickle
import sys
from contextlib import suppress
from typing import Any

from ...engine.codec.container import Container
from ...engine.codec.field_tags import tagged_fields
from ...engine.errors import AudioError, FileAccessError, StreamError, UnusableAudioError, logger
from ...engine.features.extract import Features, extract, extract_parts
from ...engine.lyrics.written import tagged_words
from ...engine.source import open_container
from ..storage.features import Payload
from ..storage.lyrics import Lyrics
from ..storage.paths import as_text
from ..storage.records import Analysed, Rejected, Row, Stamp, Tags, as_fields, content_of, new_id, stamp_of
from .lists.cuesheets import embedded_contents
from .pool import Description, Parts, Task

_CHANGED = Rejected("failed", "the file changed while it was read; index it again", lasting=False)


def _description(container: Container, encoding: str | None) -> Description:
    tags = Tags.of(container.title_artist_album(encoding), as_fields(tagged_fields(container, encoding)))
    contents = embedded_contents(container, encoding)
    if contents and not contents.divides:  # A sheet of one song only fills the gaps in the tags.
        tags, contents = tags.over(contents.tags), None
    return Description(tags, container.bit_rate, contents, encoding, tagged_words(container, encoding))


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
    said: list[Description] = []  # One for each audio stream that is tried. The last is that of the stream used.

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
    """The outcome of any `Work`: what it asks for, or why the file cannot give it."""
    try:
        if not isinstance(task, Task):
            return task.perform()
        if not task.method:
            with open_container(task.path, task.stream) as container:
                return _description(container, task.encoding)
        return _analyse_songs(task, task.method) if task.starts else _analyse(task, task.method)
    except AudioError as error:
        kind = "skipped" if isinstance(error, UnusableAudioError) else "failed"
        return Rejected(kind, as_text(error.reason), lasting=not isinstance(error, FileAccessError | StreamError))
    except OSError as error:
        return Rejected("failed", f"cannot be read ({error.strerror}); check the path and the drive", lasting=False)
    except Exception as error:  # One strange file must not end a run over a million.
        return Rejected("failed", as_text(f"analysis failed ({error!r}); check that the file plays"), lasting=False)


def main() -> None:
    """Say that it has started, then perform tasks until standard input closes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must stay out of the replies.

    def send(reply: object) -> None:
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:  # The parent has gone.
            os._exit(0)

    class Notices(logging.Handler):
        """Sends what the engine logs to the parent, as text."""

        def emit(self, record: logging.LogRecord) -> None:
            send(record.getMessage())

    logger.addHandler(Notices())
    logger.setLevel(logging.INFO)
    send(None)
    with suppress(EOFError):
        while True:
            send(perform(pickle.load(sys.stdin.buffer)))
