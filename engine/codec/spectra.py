"""What every reader gives: runs of transform coefficients, and a way back to a low-rate waveform.

Times are in seconds from the start of the track, frequencies are in hertz, and full scale is 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: Window sequences, numbered as in AAC. MP3 numbers its block types alike.
ONLY_LONG, LONG_START, SHORT, LONG_STOP = range(4)
#: The bits of a code in `Spectra.window` that hold the window sequence.
SEQUENCE_MASK = 0b11
#: A flag there: the row's lines above `exact_hz` were skipped and are zeros. Their levels are to be interpolated
#: between those of the frames before and after it.
BETWEEN = 1 << 8
#: If the second channel's amplitude is this many times the first's, the first is no guide to the level of their mix.
LOUDER = 2.5
#: A reader estimates its `energy` from one row in this many.
_MEASURED_ROWS = 32


class Spectra(NamedTuple):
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
        """Uninitialised room for a parser to fill, with two rows for each frame."""
        rows = 2 * frames
        return cls(np.empty((rows, bins), np.float32), np.empty(rows, np.int32), np.empty(rows, np.int32), frames)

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

        Above `exact_hz`, only the level of the coefficients is wanted, which allows two short cuts:

        - The first channel stands in for the mix, so that the second need not be decoded. That is not done where the
          second channel's gains show it to be `LOUDER`.
        - If frames are very short, every other one of a steady sound is skipped; see `BETWEEN`.

        Raises:
            NotSupportedError: A bitstream reader found, perhaps midway, that the file needs a full decoder.
        """

    @abstractmethod
    def synthesiser(self, max_hz: float) -> Synthesiser:
        """A synthesiser at a rate just high enough for `max_hz`, which `spectra` must have reached."""

    def _parsed(self, room: Spectra, rows: int, dropped: int) -> Spectra:
        """Count a run of which a parser has `dropped` some frames, and return the `rows` of `room` that it filled."""
        spectra = Spectra(room.coefficients[:rows], room.frame[:rows], room.window[:rows], room.frames)
        self.frames += room.frames
        self.damaged += dropped
        measured = spectra.coefficients[::_MEASURED_ROWS]
        self.energy += _MEASURED_ROWS * float(np.vdot(measured, measured))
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
