"""What every reader gives: runs of transform coefficients, and a way back to a low-rate waveform."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

#: Window sequences, numbered as in AAC. MP3 numbers its block types alike.
ONLY_LONG, LONG_START, SHORT, LONG_STOP = range(4)
#: Mean square, with full scale at 1, above which a frame can only be damage.
LOUDEST_FRAME = 64.0


@dataclass(frozen=True)
class Spectra:
    """Coefficients of the mono mix, for a run of consecutive frames.

    A frame has one row; two where its channels use different windows (their waveforms add up to
    the mix); none where it was damaged. Short windows are interleaved, so column ``k`` lies
    near ``(k + 0.5) * bin_hz`` in every row. The transform is orthonormal, with full scale at 1.
    """

    coefficients: Array  #: float32, (rows, bins)
    frame: Array  #: int32, (rows,): the frame of each row, counted from the start of the run
    window: Array  #: int32, (rows,): the sequence in bits 0-1; the reader's own flags above them
    frames: int

    @classmethod
    def empty(cls, frames: int, bins: int) -> "Spectra":
        """Room for a parser to fill; see `filled`."""
        rows = 2 * frames
        return cls(np.empty((rows, bins), np.float32), np.empty(rows, np.int32), np.empty(rows, np.int32), frames)

    def filled(self, rows: int) -> "Spectra":
        """The first `rows` rows."""
        return Spectra(self.coefficients[:rows], self.frame[:rows], self.window[:rows], self.frames)

    @property
    def short(self) -> Array:
        """Which rows hold short windows."""
        return self.window & 3 == SHORT


class Synthesiser(ABC):
    """Turns the lowest coefficients of successive runs into one continuous waveform."""

    rate: float  #: samples a second
    start: float  #: time of the first sample in the track; negative during the encoder's delay

    @abstractmethod
    def __call__(self, spectra: Spectra) -> Array:
        """The float32 samples that `spectra` completes."""


class Reader(ABC):
    """One pass over the audio of one file."""

    name: str  #: "aac", "mp3" or "decoded"
    sample_rate: float
    frame_size: int  #: samples from one frame to the next, and bins in a whole frame
    start: float = 0.0  #: time in the track of the first sample that the frames decode to
    frame_centre: float = 1.0  #: where a frame's window peaks, in frames after its first decoded sample
    frames: int = 0  #: frames read so far
    damaged: int = 0  #: frames dropped so far
    truncated: bool = False  #: known once all is read: the file ends before it says it does

    @abstractmethod
    def spectra(self, max_hz: float) -> Iterator[Spectra]:
        """All frames, in runs of bounded size, with the coefficients up to `max_hz` at least."""

    @abstractmethod
    def synthesiser(self, max_hz: float) -> Synthesiser:
        """A synthesiser at a rate just high enough for `max_hz`, which `spectra` must have reached."""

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
        return int(min(self.frame_size, multiple * np.ceil(max_hz / self.bin_hz / multiple)))


class NotSupportedError(Exception):
    """A bitstream reader has met something that only a full decoder can read."""
