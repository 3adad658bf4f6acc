"""Short-time spectra of a waveform that arrives in pieces."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..arrays import Array
from ..fft import fast_length, rfft
from ..jit import f32, kernel, unsigned

#: Samples transformed at a time: few enough to stay in cache.
_BATCH_SAMPLES = 1 << 16


@kernel
def _cut_frames(samples: Array, starts: Array, window: Array, out: Array) -> None:
    for frame in range(len(starts)):
        source, target = samples[starts[frame] :], out[frame]
        for i in range(len(window)):
            target[i] = source[i] * window[i]


@kernel
def _magnitudes(spectra: Array, squared: bool, out: Array) -> None:
    """`spectra` holds real and imaginary parts side by side."""
    for frame in range(len(out)):
        source, target = spectra[frame], out[frame]
        for i in range(len(target)):
            power = source[unsigned(2 * i)] ** 2 + source[unsigned(2 * i + 1)] ** 2
            target[i] = power if squared else f32(np.sqrt(power))


class Stft:
    """Spectra whose frame ``n`` is centred at ``n * hop`` seconds, at any sample rate.

    With the Hann `shape`, a sine of amplitude 1 peaks at 1. `start` is the time of the first sample that
    will be pushed. The FFT is `padding` times as long as the `window`.
    """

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
        length = round(window * rate)
        self._size = fast_length(padding * length)
        self._window = (shape(length + 2)[1:-1] * 4 / length).astype(np.float32)
        self._hop, self._output = hop * rate, output
        frequencies = np.fft.rfftfreq(self._size, 1 / rate)
        self.frequencies: Array = frequencies[frequencies <= max_hz]
        self._held = np.zeros(length + max(0, round(start * rate)), np.float32)
        self._origin = len(self._held) - start * rate - (length - 1) / 2  # Where frame 0 starts in `_held`.
        self._batch = np.zeros((max(1, _BATCH_SAMPLES // self._size), self._size), np.float32)

    def push(self, samples: Array) -> Array:
        """The frames, (frames, bins), that `samples` completes."""
        held = np.concatenate([self._held, samples])
        count = max(0, int((len(held) - len(self._window) - self._origin) // self._hop) + 1)
        starts = (self._origin + self._hop * np.arange(count)).astype(np.int64)
        out = np.empty((count, len(self.frequencies)), np.complex64 if self._output == "complex" else np.float32)
        for first in range(0, count, len(self._batch)):
            batch = self._batch[: count - first]
            _cut_frames(held, starts[first : first + len(batch)], self._window, batch)
            if self._output == "complex":
                out[first : first + len(batch)] = rfft(batch)[:, : out.shape[1]]
            else:
                _magnitudes(rfft(batch).view(np.float32), self._output == "power", out[first : first + len(batch)])
        self._origin += count * self._hop
        used = min(int(self._origin), len(held))
        self._held, self._origin = held[used:], self._origin - used
        return out

    def finish(self) -> Array:
        """The frames centred on the last samples."""
        return self.push(np.zeros(len(self._window) // 2, np.float32))
