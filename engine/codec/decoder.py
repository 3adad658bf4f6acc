"""The fallback for every other format: PyAV decodes it, piece by piece. Samples are float32, with full scale at 1."""

import gc
from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from ..arrays import Array
from ..errors import AudioError
from .container import NOT_AUDIO, SHORTEST_GAP_SECONDS, Container
from .encode import PIECE_SAMPLES, silence
from .mdct import WaveformReader

#: A file whose sample rate, in hertz, is outside this range is resampled into it.
_LOWEST_RATE = 4000
_HIGHEST_RATE = 192_000
#: Float files may exceed full scale, even by holding 16-bit values; a sample from this size on is damage, and
#: becomes 0.
_LOUDEST_SAMPLE = 65536.0
#: Two channels are opposite when their correlation is under this. Wide stereo stays near 0.
_OPPOSITE = -0.6
#: That correlation is taken over one sample in this many.
_POLARITY_STRIDE = 31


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
        self._channels = channels
        self.rate: int = rate or min(max(file_rate, _LOWEST_RATE), _HIGHEST_RATE)
        self.samples = 0

    def __iter__(self) -> Iterator[Array]:
        try:
            for piece in self._pieces():
                self.samples += len(piece)
                yield piece
        finally:  # PyAV's resampler refers to itself, and a server would pile up megabytes of them between collections.
            gc.collect(1)
        if self._container.damaged and not self.samples:
            raise AudioError(self._container.path, NOT_AUDIO)

    def _pieces(self) -> Iterator[Array]:
        layout = f"{self._channels}c" if self._channels else None
        resampler = None
        resampler_format = None
        for pause, frame in self._timed_frames():
            frame_format = (frame.format.name, frame.layout.name, frame.sample_rate)
            if pause or frame_format != resampler_format:  # Broadcasts and chained Ogg files change midway.
                yield from self._resample(resampler, None)
                yield from silence(pause, self.rate, self._channels or frame.layout.nb_channels)
                resampler = av.AudioResampler("flt", layout, self.rate, PIECE_SAMPLES)
                resampler_format = frame_format
            frame.pts = None
            yield from self._resample(resampler, frame)
        yield from self._resample(resampler, None)

    def _timed_frames(self) -> Iterator[tuple[float, Any]]:
        """Each decoded frame, after the seconds for which a player is silent before it."""
        container = self._container
        origin = container.origin
        length = container.timeline_seconds
        now = 0.0
        for frame in container.frames():
            pause = 0.0
            if frame.time is not None:
                gap = frame.time - origin - now
                if not now:
                    pause = container.lead(frame.time)
                elif SHORTEST_GAP_SECONDS < gap < length - now:
                    pause = gap
            now += pause + frame.samples / frame.sample_rate
            yield pause, frame

    def _resample(self, resampler: Any, frame: Any) -> Iterator[Array]:
        """The pieces that a decoded PyAV `frame` completes. With no frame, those that the `resampler` still holds."""
        try:
            pieces = resampler.resample(frame) if resampler else []
        except (av.FFmpegError, ValueError):
            self._container.damaged += 1
            return
        for piece in pieces:
            samples = piece.to_ndarray().reshape(piece.samples, -1)
            if not -_LOUDEST_SAMPLE < samples.min() <= samples.max() < _LOUDEST_SAMPLE:  # NaN fails this test too.
                samples = np.where(np.abs(samples) < _LOUDEST_SAMPLE, samples, 0)
            yield samples


def mono(samples: Array) -> Array:
    """The mean of the channels: (samples, channels) to (samples,)."""
    channels = samples.shape[1]
    return samples @ np.full(channels, 1 / channels, np.float32)


class Mixer:
    """Mixes successive pieces to mono. Two channels that cancel, as when one was wired in reverse, are subtracted."""

    def __init__(self) -> None:
        self._products = np.zeros((2, 2))

    @property
    def is_inverted(self) -> bool:
        """Whether the channels have been opposite so far."""
        return bool(2 * self._products[0, 1] < _OPPOSITE * np.trace(self._products))

    def __call__(self, samples: Array) -> Array:
        """From (samples, channels) to (samples,)."""
        if samples.shape[1] != 2:
            return mono(samples)
        measured = samples[::_POLARITY_STRIDE]
        self._products += measured.T @ measured
        return samples @ np.array([0.5, -0.5], np.float32) if self.is_inverted else mono(samples)


class DecodedReader(WaveformReader):
    """The mono mix of whatever FFmpeg decodes. `sample_rate` and the errors are as for `Decoder`."""

    def __init__(self, container: Container, sample_rate: int | None = None) -> None:
        self._container = container
        self._decoder = Decoder(container, sample_rate)
        super().__init__(self.waveform(), self._decoder.rate)
        self.warning = container.warning

    @property
    def seconds(self) -> float:
        """Time in the track at the end of the samples decoded so far."""
        return self._decoder.samples / self.sample_rate

    def waveform(self) -> Iterator[Array]:
        """The mono samples, in pieces of (samples,). The file is read once, so use either this or `spectra`."""
        yield from map(Mixer(), self._decoder)
        self.damaged = self._container.damaged
        self.truncated = self._container.ends_early(self.seconds)
