"""The fallback for every other format: PyAV decodes it, piece by piece."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from ..arrays import Array
from ..errors import AudioError
from .container import NOT_AUDIO, Container
from .mdct import WaveformReader

_PIECE_SAMPLES = 1 << 17
_LOWEST_RATE, _HIGHEST_RATE = 4000, 192_000
#: Float files may exceed full scale, even by holding 16-bit values; nothing real is louder than that.
_LOUDEST_SAMPLE = 65536.0


class Decoder:
    """Iterates over a file's samples, as float32 pieces of (samples, channels).

    Unless they are given, the `rate` (within 4 to 192 kHz) and the `channels` are the file's own.
    """

    def __init__(self, container: Container, rate: int | None = None, channels: int | None = None) -> None:
        own_rate = container.sample_rate
        if own_rate < _LOWEST_RATE // 2:
            raise AudioError(container.path, NOT_AUDIO)
        self._container, self._layout = container, f"{channels}c" if channels else None
        self.rate: int = rate or min(max(own_rate, _LOWEST_RATE), _HIGHEST_RATE)
        self.samples = 0

    def __iter__(self) -> Iterator[Array]:
        resampler, source = None, None
        for frame in self._container.frames():
            current = (frame.format.name, frame.layout.name, frame.sample_rate)
            if resampler is None or current != source:  # Broadcasts and chained Ogg files change midway.
                if resampler is not None:
                    yield from self._converted(resampler, None)
                resampler, source = av.AudioResampler("flt", self._layout, self.rate, _PIECE_SAMPLES), current
            frame.pts = None
            yield from self._converted(resampler, frame)
        if resampler is not None:
            yield from self._converted(resampler, None)
        if self._container.damaged and not self.samples:
            raise AudioError(self._container.path, NOT_AUDIO)

    def _converted(self, resampler: Any, frame: Any) -> Iterator[Array]:
        try:
            pieces = resampler.resample(frame)
        except (av.FFmpegError, ValueError):
            self._container.damaged += 1
            return
        for piece in pieces:
            samples = piece.to_ndarray().reshape(piece.samples, -1)
            if not -_LOUDEST_SAMPLE < samples.min() <= samples.max() < _LOUDEST_SAMPLE:
                samples = np.where(np.abs(samples) < _LOUDEST_SAMPLE, samples, 0)
            self.samples += len(samples)
            yield samples


def mono(samples: Array) -> Array:
    """The mean of the channels of (samples, channels)."""
    return samples @ np.full(samples.shape[1], 1 / samples.shape[1], np.float32)


class DecodedReader(WaveformReader):
    """The mean of all channels of whatever FFmpeg decodes."""

    def __init__(self, container: Container, sample_rate: int | None = None) -> None:
        self._container, self._decoder = container, Decoder(container, sample_rate)
        super().__init__(self.waveform(), self._decoder.rate)

    @property
    def seconds(self) -> float:
        return self._decoder.samples / self.sample_rate

    def waveform(self) -> Iterator[Array]:
        """The mono samples, in pieces."""
        yield from map(mono, self._decoder)
        self.damaged, self.truncated = self._container.damaged, self._container.ends_early(self.seconds)
