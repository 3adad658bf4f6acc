"""The MP3 reader: MPEG-1, 2 and 2.5 Layer III, except free format and streams that change their channel count."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .bits import PADDING
from .mp3_frames import MONO, parse_frames, side_info_bytes
from .mp3_synthesis import POLYPHASE_DELAY, HybridSynthesiser
from .mp3_tables import GRANULE, GRANULE_SIZE, RESERVOIR_BYTES, SAMPLE_RATES, SUBBAND_LINES
from .spectra import NotSupportedError, Reader, Spectra, Synthesiser
from .sync import LAYER3, LAYER3_RATES, FrameFinder

#: Samples that a decoder adds to the delay that a LAME tag states.
_DECODER_DELAY = 529
#: The optional fields of a Xing tag, in bytes: frames, size, seek table, quality.
_XING_FIELDS = (4, 4, 100, 4)
#: Share of a run that may disagree with the first frame on mono or stereo, and still pass for damage.
_MOST_MODE_CHANGES = 0.05


class Mp3Reader(Reader):
    """Reads a raw MP3 stream. Its "frames" are the granules of 576 samples."""

    name = "mp3"
    frame_size = GRANULE_SIZE
    frame_centre = 1 + (POLYPHASE_DELAY - 16) / GRANULE_SIZE

    def __init__(self, file: BinaryIO) -> None:
        self._finder = FrameFinder(file, LAYER3)
        for data, bounds in self._finder:
            first = data[bounds[0, 0] : bounds[0, 1]].tobytes()
            break
        else:
            raise NotSupportedError
        header = int.from_bytes(first[:4])
        self.sample_rate = int(LAYER3_RATES[header >> 19 & 3, header >> 10 & 3])
        self._granules = 2 if header >> 19 & 1 else 1
        self._mono = header >> 6 & 3 == MONO
        self._stated_frames = 0
        tag = first[4 + side_info_bytes(header) :]
        self._tag_frames = int(tag[:4] in (b"Xing", b"Info") or first[36:40] == b"VBRI")
        if tag[:4] in (b"Xing", b"Info"):
            self._read_xing(tag)

    def _read_xing(self, tag: bytes) -> None:
        flags = int.from_bytes(tag[4:8])
        if flags & 1:
            self._stated_frames = int.from_bytes(tag[8:12]) * self._granules
        lame = tag[8 + sum(size for bit, size in enumerate(_XING_FIELDS) if flags >> bit & 1) :]
        if lame[:4] in (b"LAME", b"Lavf", b"Lavc"):
            self.start = -((int.from_bytes(lame[21:24]) >> 12) + _DECODER_DELAY) / self.sample_rate

    def spectra(self, max_hz: float) -> Iterator[Spectra]:
        # One subband more than is synthesised, to undo the aliasing at the edge.
        bins = min(GRANULE_SIZE, self.bins(max_hz, SUBBAND_LINES) + SUBBAND_LINES)
        state = np.zeros(2, GRANULE)
        state["rate_index"] = SAMPLE_RATES.index(int(self.sample_rate))
        reservoir, skip = np.empty(0, np.uint8), self._tag_frames
        for data, bounds in self._finder:
            bounds, skip = bounds[skip:], 0
            if np.mean(np.r_[(data[bounds[:, 0] + 3] >> 6 == MONO) != self._mono, False]) > _MOST_MODE_CHANGES:
                raise NotSupportedError
            main = np.zeros(len(reservoir) + int(np.diff(bounds).sum()) + PADDING, np.uint8)
            main[: len(reservoir)] = reservoir
            out = Spectra.empty(len(bounds) * self._granules, bins)
            rows, dropped, held = parse_frames(
                data, bounds, main, len(reservoir), state, out.coefficients, out.frame, out.window
            )
            reservoir = main[max(0, held - RESERVOIR_BYTES) : held]
            self.frames += out.frames
            self.damaged += dropped
            yield out.filled(rows)
        if self._finder.foreign:
            raise NotSupportedError
        self.damaged += self._finder.gaps
        # Many good files end inside a frame, so only a stated length shows a cut.
        self.truncated = self.frames < 0.98 * self._stated_frames - 4

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return HybridSynthesiser(self, max_hz)
