"""What every reader gives: runs of transform coefficients, and a way back to a low-rate waveform.

Times are in seconds from the start of the track, frequencies are in hertz, and full scale is 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

#: Window sequences, numbered as in AAC. MP3 numbers its block types alike.
ONLY_LONG, LONG_START, SHORT, LONG_STOP = range(4)
#: The bits of a code in `Spectra.window` that hold the window sequence.
SEQUENCE_MASK = 0b11
#: A flag there: above `exact_hz` the row holds zeros, and its levels lie between those of the frames around it.
BETWEEN = 1 << 8
#: Mean square, with full scale at 1, above which a frame can only be damage.
LOUDEST_FRAME = 64.0
#: The ratio of two channels' amplitudes from which the quieter is no guide to the level of their mix.
LOUDER = 2.5
#: One row in so many stands for a reader's `energy`.
_MEASURED_ROWS = 32


@dataclass(frozen=True)
class Spectra:
    """Coefficients of the mono mix, for a run of consecutive frames.

    A frame has one row; two where its channels use different windows (their waveforms add up to the mix); none where
    it was damaged. Short windows are interleaved, so column ``k`` lies near ``(k + 0.5) * bin_hz`` in every row.
    The transform is orthonormal, with full scale at 1.

    Attributes:
        coefficients: float32, (rows, bins).
        frame: int32, (rows,). The frame of each row, counted from the start of the run.
        window: int32, (rows,). The window code of each row: its sequence in the bits of `SEQUENCE_MASK`, and the
            reader's own flags above them.
        frames: How many frames the run spans, damaged ones included.
    """

    coefficients: Array
    frame: Array
    window: Array
    frames: int

    @classmethod
    def empty(cls, frames: int, bins: int) -> "Spectra":
        """Uninitialised room for a parser to fill, with two rows for each frame; see `filled`."""
        rows = 2 * frames
        return cls(
            coefficients=np.empty((rows, bins), np.float32),
            frame=np.empty(rows, np.int32),
            window=np.empty(rows, np.int32),
            frames=frames,
        )

    def filled(self, rows: int) -> "Spectra":
        """The first `rows` rows, as a view."""
        return Spectra(self.coefficients[:rows], self.frame[:rows], self.window[:rows], self.frames)

    @property
    def short(self) -> Array:
        """Which rows hold short windows: bool, (rows,)."""
        return (self.window & SEQUENCE_MASK) == SHORT


class Synthesiser(ABC):
    """Turns the lowest coefficients of successive runs into one continuous waveform.

    Attributes:
        rate: Samples a second.
        start: Time of the first sample in the track. It is negative during the encoder's delay.
    """

    rate: float
    start: float

    @abstractmethod
    def __call__(self, spectra: Spectra) -> Array:
        """The samples that `spectra` completes: float32, (samples,). Runs must come in order, each once."""


class Reader(ABC):
    """One pass over the audio of one file.

    Attributes:
        name: "aac", "mp3" or "decoded".
        sample_rate: Samples a second of the waveform that the whole frames stand for.
        frame_size: Samples from one frame to the next, which is also the bins in a whole frame.
        start: Time in the track of the first sample that the frames decode to.
        frame_centre: Where a frame's window peaks, in frames after its first decoded sample.
        frames: Frames read so far.
        damaged: Frames dropped so far.
        truncated: Whether the file ends before it says it does. This is known once all is read.
        warning: What was known to be wrong with the recording before it was read.
        energy: About the sum of the squares of the coefficients that a bitstream reader has given so far.
    """

    name: str
    sample_rate: float
    frame_size: int
    start: float = 0.0
    frame_centre: float = 1.0
    frames: int = 0
    damaged: int = 0
    truncated: bool = False
    warning: str | None = None
    energy: float = 0.0

    @abstractmethod
    def spectra(self, max_hz: float, exact_hz: float = math.inf) -> Iterator[Spectra]:
        """All frames, in runs of bounded size, with the coefficients up to `max_hz` at least.

        Above `exact_hz`, only their level is wanted. There the first channel may stand for the mix, so that the second
        need not be decoded. It does not where the second seems to be `LOUDER` by far. And if frames are very short,
        every other steady one may leave its levels to its neighbours; see `BETWEEN`.

        Raises:
            NotSupportedError: A bitstream reader found, perhaps midway, that the file needs a full decoder.
        """

    @abstractmethod
    def synthesiser(self, max_hz: float) -> Synthesiser:
        """A synthesiser at a rate just high enough for `max_hz`, which `spectra` must have reached."""

    def _measured(self, spectra: Spectra) -> Spectra:
        some = spectra.coefficients[::_MEASURED_ROWS]
        self.energy += _MEASURED_ROWS * float(np.vdot(some, some))
        return spectra

    @property
    def frame_rate(self) -> float:
        """Frames a second."""
        return self.sample_rate / self.frame_size

    @property
    def bin_hz(self) -> float:
        """Width of one coefficient."""
        return self.frame_rate / 2

    @property
    def seconds(self) -> float:
        """Time in the track at the end of the frames read so far."""
        return max(0.0, self.start + self.frames / self.frame_rate)

    def bins(self, max_hz: float, multiple: int) -> int:
        """How many coefficients reach `max_hz`, rounded up to a `multiple` and limited to the frame."""
        rounded_up = multiple * np.ceil(max_hz / self.bin_hz / multiple)
        return int(min(self.frame_size, rounded_up))


class NotSupportedError(Exception):
    """A bitstream reader has met something that only a full decoder can read."""
