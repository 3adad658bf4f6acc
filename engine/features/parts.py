"""The features of each song of a file that holds several, in one pass over it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain

from ..arrays import Array
from ..codec.decoder import DecodedReader
from ..codec.mdct import WaveformReader
from ..errors import PathLike, UnusableAudioError
from ..methods import get_method
from ..source import open_container
from .extract import Features, check_usable, default_features, with_method


class _Splitter:
    """Hands out a waveform, which arrives in pieces, as consecutive parts."""

    def __init__(self, pieces: Iterator[Array]) -> None:
        self._pieces = pieces
        self.samples = 0  #: how many have been handed out

    def until(self, stop: float) -> Iterator[Array]:
        """The pieces from here up to sample `stop`, or to the end."""
        while self.samples < stop and (piece := next(self._pieces, None)) is not None:
            count = math.ceil(min(len(piece), stop - self.samples))
            if count < len(piece):  # The rest is put back for the next part.
                self._pieces = chain([piece[count:]], self._pieces)
            self.samples += count
            yield piece[:count]


def extract_parts(
    path: PathLike, starts: Sequence[float], *, method: str, stream: int | None
) -> Iterator[Features | UnusableAudioError]:
    """Divide a file at `starts`, which are rising seconds, and yield the features of each part.

    A part that is silent or too short yields its error instead.

    Raises:
        AudioError: The file cannot be read.
    """
    default_rhythm = not get_method(method).has_own_rhythm
    with closing(open_container(path, stream)) as container:
        decoded = DecodedReader(container)
        splitter = _Splitter(decoded.waveform())
        rate = decoded.sample_rate
        for _ in splitter.until(starts[0] * rate):  # What comes before the first part is skipped.
            pass
        for start, stop in zip(starts, [*starts[1:], math.inf], strict=True):
            first = splitter.samples
            reader = WaveformReader(splitter.until(stop * rate), rate)
            features, has_sound = default_features(container, reader, 0, math.inf, default_rhythm, melody=True)
            features = replace(features, duration=(splitter.samples - first) / rate)
            try:
                check_usable(features, has_sound=has_sound, is_excerpt=False)
                yield with_method(replace(features, start=start), method, rhythm=True)
            except UnusableAudioError as error:
                yield error
