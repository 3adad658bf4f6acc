"""An ``.8mdct`` file behind the same interface as every other, so that all verbs accept it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ..codec.container import Container, open_regular_file
from ..codec.encode import audio_frames
from .file import SparseFile


class SparseContainer(Container):
    """Its frames are the synthesised waveform."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.format, self.codec = os.fspath(path), "8mdct", "8mdct"
        with ExitStack() as stack:
            self.file = stack.enter_context(open_regular_file(path))
            self.sparse = SparseFile(self.file, self.path)
            stack.callback(self.sparse.close)
            self._stack = stack.pop_all()
        self.sample_rate, self.tags, self.damaged = self.sparse.rate, self.sparse.tags, 0

    @property
    def likely_seconds(self) -> float:
        return self.sparse.seconds

    def frames(self) -> Iterator[Any]:
        yield from audio_frames(self.sparse.waveform(), self.sample_rate)
        self.damaged = self.sparse.damaged

    def ends_early(self, seconds: float) -> bool:
        return self.sparse.truncated
