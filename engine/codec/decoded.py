"""The fallback for every other format: PyAV decodes it, piece by piece."""

from collections.abc import Iterator
from itertools import chain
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


class DecodedReader(WaveformReader):
    """The mean of all channels of whatever FFmpeg decodes."""

    def __init__(self, container: Container, sample_rate: int | None = None) -> None:
        self._container = container
        self._samples = 0
        own_rate = container.stream.codec_context.sample_rate
        if own_rate < _LOWEST_RATE // 2:
            raise AudioError(container.path, NOT_AUDIO)
        super().__init__(self.waveform(), sample_rate or min(max(own_rate, _LOWEST_RATE), _HIGHEST_RATE))

    @property
    def seconds(self) -> float:
        return self._samples / self.sample_rate

    def waveform(self) -> Iterator[Array]:
        """The mono samples, in pieces."""
        resampler, layout = None, None
        for frame in self._frames():
            current = (frame.format.name, frame.layout.name, frame.sample_rate)
            if resampler is None or current != layout:  # Broadcasts and chained Ogg files change midway.
                if resampler is not None:
                    yield from self._mix(resampler, None)
                resampler = av.AudioResampler("flt", rate=int(self.sample_rate), frame_size=_PIECE_SAMPLES)
                layout = current
            frame.pts = None
            yield from self._mix(resampler, frame)
        if resampler is not None:
            yield from self._mix(resampler, None)
        if self.damaged and not self._samples:
            raise AudioError(self._container.path, NOT_AUDIO)
        self.truncated = self._container.ends_early(self.seconds)

    def _frames(self) -> Iterator[Any]:
        decoder = self._container.stream.codec_context
        decoder.thread_count = 1
        for packet in chain(self._container.packets(), [None]):
            try:
                yield from decoder.decode(packet)
            except av.FFmpegError:
                self.damaged += 1

    def _mix(self, resampler: Any, frame: Any) -> Iterator[Array]:
        try:
            pieces = resampler.resample(frame)
        except (av.FFmpegError, ValueError):
            self.damaged += 1
            return
        for piece in pieces:
            channels = piece.to_ndarray().reshape(piece.samples, -1)
            with np.errstate(all="ignore"):
                mono = channels @ np.full(channels.shape[1], 1 / channels.shape[1], np.float32)
                mono[~(np.abs(mono) < _LOUDEST_SAMPLE)] = 0
            self._samples += len(mono)
            yield mono
