"""An ``.8mdct`` file behind the same interface as every other, so that all verbs accept it."""

import mmap
import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..arrays import Array
from ..codec.container import Container, open_regular_file
from ..codec.encode import audio_frames
from ..errors import AudioError, PathLike
from .bases import CODED_ORDER, FRAME, LEAD_IN, synthesise_all
from .bitplanes import decode_frame
from .file import FRAMES_PER_PACKET, batches, frame_budget, frame_count, read_frames, read_header


class SparseContainer(Container):
    """A `Container` whose audio is synthesised from atoms, where any other's is decoded by FFmpeg.

    Damaged packets decode as silence, and a truncated file decodes as far as it is whole.

    Attributes:
        samples: The number of samples that the header states.
        frame_count: The number of frames that those take.

    Raises:
        AudioError: The file cannot be opened, or its header is damaged or of a newer version.
    """

    format = codec = "8mdct"
    timeline_seconds = origin = 0.0
    bit_rate = None
    damaged = 0
    _is_truncated = False

    def __init__(self, path: PathLike) -> None:
        # The base class's constructor is not called, because it would hand the file to FFmpeg.
        self.path = os.fspath(path)
        with ExitStack() as stack:
            self.file = stack.enter_context(open_regular_file(path))
            self._data = stack.enter_context(mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ))
            self.sample_rate, self.samples, self.tags, self._first_packet = read_header(self._data, self.path)
            self._stack = stack.pop_all()
        self.frame_count = frame_count(self.samples)

    @property
    def likely_seconds(self) -> float:
        """The length that the header states."""
        return self.samples / self.sample_rate

    def lead(self, first_timestamp: float) -> float:
        """No seconds, because the audio starts at once."""
        return 0.0

    def chapters(self) -> list[tuple[float, str]]:
        """An empty list, because the format has no chapters."""
        return []

    def ends_early(self, seconds: float) -> bool:
        """Return whether packets were missing at the end. The file knows that without counting `seconds`."""
        return self._is_truncated

    @property
    def damage(self) -> str | None:
        """What was wrong with the file, if anything, once it has been read."""
        if self._is_truncated:
            return "the file is truncated, or damaged at its end; only what is whole was decoded"
        return f"{self.damaged} damaged frames were decoded as silence" if self.damaged else None

    def coded_frames(self) -> Iterator[bytes]:
        """Yield each coded frame. A damaged one is empty. Raises `AudioError` if no packet is intact."""
        self.damaged = frames_read = 0
        for frame in read_frames(self._data, self._first_packet, self.frame_count):
            frames_read += 1
            self.damaged += frame is None
            yield frame or b""
        if not frames_read:
            raise AudioError(self.path, "it is cut or damaged, with no whole packet left; copy or encode it again")
        self._is_truncated = frames_read < self.frame_count

    def atoms(self, kbps: float | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield the places and the amplitudes, each (atoms,), of each frame; with `kbps`, of only as much as fits."""
        budget = frame_budget(kbps, self.sample_rate, self.samples) if kbps else None
        return (decode_frame(frame[:budget], len(CODED_ORDER)) for frame in self.coded_frames())

    def waveform(self, kbps: float | None = None) -> Iterator[Array]:
        """Yield the signal that the `atoms` add up to, in float32 pieces, each (samples,). Some may be empty."""
        overlap = 2 * LEAD_IN
        tail = np.zeros(overlap, np.float32)
        piece_start = -overlap  # The first frame's margin and its lead-in come before sample 0.
        for batch in batches(self.atoms(kbps), FRAMES_PER_PACKET):
            coefficients = np.zeros((len(batch), len(CODED_ORDER)), np.float32)
            for row, (places, amplitudes) in enumerate(batch):
                coefficients[row, CODED_ORDER[places]] = amplitudes
            synthesised = synthesise_all(coefficients.reshape(len(batch), -1, FRAME))
            synthesised[:overlap] += tail
            piece, tail = np.split(synthesised, [-overlap])
            yield piece[max(0, -piece_start) : max(0, self.samples - piece_start)]
            piece_start += len(piece)

    def frames(self) -> Iterator[Any]:
        """Yield the `waveform` as PyAV's audio frames."""
        return audio_frames(self.waveform(), self.sample_rate)
