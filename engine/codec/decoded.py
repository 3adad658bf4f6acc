"""The fallback for every other format: PyAV decodes it, piece by piece. Samples are float32, with full scale at 1."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from ..arrays import Array
from ..errors import AudioError
from .container import NOT_AUDIO, Container
from .mdct import WaveformReader

_PIECE_SAMPLES = 1 << 17
#: A file whose sample rate, in hertz, is outside this range is resampled into it.
_LOWEST_RATE = 4000
_HIGHEST_RATE = 192_000
#: Float files may exceed full scale, even by holding 16-bit values; nothing real is louder than that.
_LOUDEST_SAMPLE = 65536.0


class Decoder:
    """Iterates over a file's samples, as float32 pieces of (samples, channels).

    What cannot be decoded is left out, and counted in the container's `damaged`.

    Args:
        container: The open file.
        rate: Hertz to resample to. The default is the file's own rate, brought within 4 to 192 kHz.
        channels: Channels to mix to. The default is the file's own.

    Attributes:
        rate: Samples a second of the pieces.
        samples: Samples given so far, in each channel.

    Raises:
        AudioError: The file's sample rate is below 2 kHz; or, at the end of the iteration, all of it was damaged.
    """

    def __init__(self, container: Container, rate: int | None = None, channels: int | None = None) -> None:
        file_rate = container.sample_rate
        if file_rate < _LOWEST_RATE // 2:
            raise AudioError(container.path, NOT_AUDIO)
        self._container = container
        self._layout = f"{channels}c" if channels else None
        self.rate: int = rate or min(max(file_rate, _LOWEST_RATE), _HIGHEST_RATE)
        self.samples = 0

    def __iter__(self) -> Iterator[Array]:
        resampler = None
        resampler_format = None
        for frame in self._container.frames():
            frame_format = (frame.format.name, frame.layout.name, frame.sample_rate)
            if frame_format != resampler_format:  # Broadcasts and chained Ogg files change midway.
                yield from self._flush(resampler)
                resampler = av.AudioResampler("flt", self._layout, self.rate, _PIECE_SAMPLES)
                resampler_format = frame_format
            frame.pts = None
            yield from self._resample(resampler, frame)
        yield from self._flush(resampler)
        if self._container.damaged and not self.samples:
            raise AudioError(self._container.path, NOT_AUDIO)

    def _flush(self, resampler: Any) -> Iterator[Array]:
        """The pieces that `resampler`, if there is one, still holds."""
        if resampler is not None:
            yield from self._resample(resampler, None)

    def _resample(self, resampler: Any, frame: Any) -> Iterator[Array]:
        """The pieces that a decoded PyAV `frame` completes."""
        try:
            pieces = resampler.resample(frame)
        except (av.FFmpegError, ValueError):
            self._container.damaged += 1
            return
        for piece in pieces:
            samples = piece.to_ndarray().reshape(piece.samples, -1)
            self.samples += len(samples)
            yield _without_absurd_samples(samples)


def _without_absurd_samples(samples: Array) -> Array:
    """`samples`, of any shape, with zeros in place of NaN and of whatever reaches `_LOUDEST_SAMPLE`."""
    if samples.min() > -_LOUDEST_SAMPLE and samples.max() < _LOUDEST_SAMPLE:  # NaN fails both tests.
        return samples
    return np.where(np.abs(samples) < _LOUDEST_SAMPLE, samples, 0)


def mono(samples: Array) -> Array:
    """The mean of the channels: (samples, channels) to (samples,)."""
    channels = samples.shape[1]
    return samples @ np.full(channels, 1 / channels, np.float32)


class DecodedReader(WaveformReader):
    """The mean of all channels of whatever FFmpeg decodes. `sample_rate` and the errors are as for `Decoder`."""

    def __init__(self, container: Container, sample_rate: int | None = None) -> None:
        self._container = container
        self._decoder = Decoder(container, sample_rate)
        super().__init__(self.waveform(), self._decoder.rate)

    @property
    def seconds(self) -> float:
        """Time in the track at the end of the samples decoded so far."""
        return self._decoder.samples / self.sample_rate

    def waveform(self) -> Iterator[Array]:
        """The mono samples, in pieces of (samples,). The file is read once, so use either this or `spectra`."""
        yield from map(mono, self._decoder)
        self.damaged = self._container.damaged
        self.truncated = self._container.ends_early(self.seconds)
