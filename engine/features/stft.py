"""The short-time Fourier transform of a waveform that arrives in pieces.

The window and the hop are given in seconds, so that files of any sample rate give frames at the same times.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..arrays import Array
from ..batch_fft import FilterBank, power_spectra
from ..fft import fast_length, frame_spectra


class Stft:
    """Spectra whose frame ``n`` is centred at ``n * hop`` seconds, to within a sample.

    `push` each piece of the waveform in turn, and then call `finish`. Each returns the next frames.

    Args:
        rate: The sample rate, in hertz.
        start: The time of the first sample that will be pushed, in seconds. Silence comes before it.
        window: The length of the window, in seconds.
        hop: The seconds from one frame to the next. It need not be a whole number of samples.
        max_hz: Bins above this frequency are dropped.
        output: Whether the frames hold float32 magnitudes, their squares, or complex64 values.
        shape: Makes a window of a given length. With the Hann window, a sine of amplitude 1 peaks at 1.
        padding: The FFT is at least this many times as long as the window.

    Attributes:
        frequencies: The centre of each bin in hertz, (bins,).
        bank: A filter bank over those bins. If the caller sets one, frames hold its outputs in place of the bins.
    """

    bank: FilterBank | None = None

    def __init__(
        self,
        rate: float,
        start: float,
        *,
        window: float,
        hop: float,
        max_hz: float,
        output: Literal["magnitude", "power", "complex"] = "magnitude",
        shape: Callable[[int], Array] = np.hanning,
        padding: int = 1,
    ) -> None:
        window_samples = round(window * rate)
        self._size = fft_size = fast_length(padding * window_samples)  # Stored chroma depends on it.
        taper = shape(window_samples + 2)[1:-1]  # Without the two ends, where a Hann window is 0.
        # A Hann window's mean is a half, and half of a real sine lies at the negative frequency.
        self._window = (taper * 4 / window_samples).astype(np.float32)
        self._hop_samples = hop * rate
        self._output = output
        frequencies = np.fft.rfftfreq(fft_size, 1 / rate)
        self.frequencies: Array = frequencies[frequencies <= max_hz]

        # The samples that a frame still needs, and the fractional index in them at which the next frame starts.
        self._pending = np.zeros(window_samples + max(0, round(start * rate)), np.float32)
        time_zero = len(self._pending) - start * rate
        self._next_start = time_zero - (window_samples - 1) / 2

    def push(self, samples: Array) -> Array:
        """Take the next piece of the waveform, (samples,), and return the frames that it completes, (frames, bins)."""
        pending = np.concatenate([self._pending, samples], dtype=np.float32)
        last_start = len(pending) - len(self._window)
        frame_count = max(0, int((last_start - self._next_start) // self._hop_samples) + 1)
        starts = (self._next_start + self._hop_samples * np.arange(frame_count)).astype(np.int64)

        frames = self._transform(pending, starts)
        self._next_start += frame_count * self._hop_samples
        consumed = min(int(self._next_start), len(pending))
        self._pending = pending[consumed:]
        self._next_start -= consumed
        return frames

    def _transform(self, samples: Array, starts: Array) -> Array:
        """The spectra, (frames, bins), of the frames that begin at `starts`."""
        bins = len(self.frequencies)
        if self._output == "complex":
            return frame_spectra(samples, starts, self._window, self._size, bins)
        powers = power_spectra(samples, starts, self._window, self._size, bins, self.bank)
        return powers if self.bank or self._output == "power" else np.sqrt(powers, out=powers)

    def finish(self) -> Array:
        """Return the frames, (frames, bins), that are centred on the last samples and reach into silence."""
        return self.push(np.zeros(len(self._window) // 2, np.float32))


class Spectrogram:
    """Collects all frames of an `Stft`. Each run of them passes through `reduce`, so the full spectra are not held."""

    def __init__(self, stft: Stft, reduce: Callable[[Array], Array]) -> None:
        self._stft = stft
        self._reduce = reduce
        self._blocks: list[Array] = []

    def push(self, samples: Array) -> None:
        """Take the next piece of the waveform, (samples,)."""
        self._blocks.append(self._reduce(self._stft.push(samples)))

    def finish(self) -> Array:
        """Return what `reduce` has made of every frame, (frames, ...)."""
        return np.concatenate([*self._blocks, self._reduce(self._stft.finish())])
