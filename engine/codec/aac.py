"""The AAC reader: AAC-LC, or the LC core of HE-AAC, in mono or stereo."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from .aac_frames import parse_frames
from .aac_tables import CHANNEL, FRAME_SIZE, SAMPLE_RATES
from .bits import PADDING, padded
from .container import Container
from .mdct import SIZE_STEP, InverseMdct
from .mp4 import sample_table
from .spectra import NotSupportedError, Reader, Spectra, Synthesiser
from .sync import ADTS, RUN_FRAMES, FrameFinder

_AAC_LC, _SBR, _PS = 2, 5, 29
#: The standard allows 768 bytes a channel. An index that claims far more is damaged.
_LONGEST_FRAME = 1 << 14


def _checked_rate_index(object_type: int, rate_index: int, channels: int) -> int:
    if object_type != _AAC_LC or rate_index >= len(SAMPLE_RATES) or channels not in (1, 2):
        raise NotSupportedError
    return rate_index


def audio_specific_config(config: bytes) -> int:
    """The core's sampling frequency index, from the configuration that MP4 and Matroska store."""
    bits = int.from_bytes(config[:4].ljust(4, b"\0"))
    object_type, rate_index, channels = bits >> 27, bits >> 23 & 15, bits >> 19 & 15
    if object_type in (_SBR, _PS):
        bits <<= 9
        object_type = bits >> 19 & 31
    if bits >> 18 & 1:  # frameLengthFlag: frames of 960 samples.
        raise NotSupportedError
    return _checked_rate_index(object_type, rate_index, channels)


def runs_of(frames: Iterator[bytes]) -> Iterator[tuple[Array, Array]]:
    """Bare frames, gathered into runs for `AacReader`."""
    while some := list(islice(frames, RUN_FRAMES)):
        ends = np.cumsum([0, *map(len, some)])
        yield padded(b"".join(some)), np.column_stack([ends[:-1], ends[1:]])


class AacReader(Reader):
    """Parses runs of ``raw_data_block``, each a padded buffer and (frames, 2) byte ranges in it."""

    name = "aac"
    frame_size = FRAME_SIZE

    def __init__(self, runs: Iterable[tuple[Array, Array]], rate_index: int, start: float = 0.0) -> None:
        self._runs, self._rate_index = runs, rate_index
        self.sample_rate, self.start = SAMPLE_RATES[rate_index], start

    def spectra(self, max_hz: float) -> Iterator[Spectra]:
        channels = np.zeros(2, CHANNEL)
        channels["rate_index"] = self._rate_index
        for data, bounds in self._runs:
            out = Spectra.empty(len(bounds), self.bins(max_hz, SIZE_STEP))
            rows, dropped = parse_frames(data, bounds, self.frames, channels, out.coefficients, out.frame, out.window)
            self.frames += len(bounds)
            self.damaged += dropped
            yield out.filled(rows)

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return InverseMdct(self, max_hz)


class AdtsReader(AacReader):
    """A raw stream, in which every frame has a header."""

    def __init__(self, file: BinaryIO) -> None:
        self._finder = FrameFinder(file, ADTS)
        for data, bounds in self._finder:
            header = int.from_bytes(data[bounds[0, 0] :][:4].tobytes())
            rate_index = _checked_rate_index((header >> 14 & 3) + 1, header >> 10 & 15, header >> 6 & 7)
            super().__init__(self._payloads(), rate_index)
            return
        raise NotSupportedError

    def _payloads(self) -> Iterator[tuple[Array, Array]]:
        for data, bounds in self._finder:
            several_blocks = data[bounds[:, 0] + 6] & 3 > 0
            if several_blocks.mean() > 0.5:
                raise NotSupportedError
            bounds[:, 0] += np.where(data[bounds[:, 0] + 1] & 1, 7, 9)  # The header, without or with a CRC.
            yield data, bounds
        if self._finder.foreign:
            raise NotSupportedError
        self.damaged += self._finder.gaps
        self.truncated = self._finder.cut


class PackagedAacReader(AacReader):
    """A track of MP4, Matroska or another container that stores bare frames."""

    def __init__(self, container: Container) -> None:
        stream = container.stream
        rate_index = audio_specific_config(stream.codec_context.extradata or b"")
        entries = stream.index_entries
        places = sample_table(container.file, stream.index) if container.is_mp4 and len(entries) else None
        # FFmpeg's index differs from the table when an edit list cuts out whole frames, or fragments add some.
        if (
            places is not None
            and len(places) == len(entries)
            and places[[0, -1], 0].tolist() == [entries[0].pos, entries[-1].pos]
        ):
            runs, first_time = self._indexed(container.file, places), entries[0].timestamp
        else:
            packets = container.packets()
            first = list(islice(packets, 1))
            runs, first_time = self._demuxed(container, chain(first, packets)), first and first[0].pts
        # The encoder's delay, from an edit list or an iTunes tag, puts the first frame before the start.
        start = float(((first_time or 0) - (stream.start_time or 0)) * stream.time_base)
        super().__init__(runs, rate_index, min(start, 0.0))

    def _indexed(self, file: BinaryIO, places: Array) -> Iterator[tuple[Array, Array]]:
        """Read straight from the file where the sample table points, which is much quicker than demuxing."""
        for first in range(0, len(places), RUN_FRAMES):
            offsets, sizes = places[first : first + RUN_FRAMES].T
            sizes = np.where((offsets >> 44 != 0) | (sizes > _LONGEST_FRAME), 0, sizes)
            ends = np.cumsum(sizes)
            firsts = np.flatnonzero(np.r_[True, offsets[1:] != (offsets + sizes)[:-1]])
            chunks = []
            for offset, size in zip(offsets[firsts].tolist(), np.add.reduceat(sizes, firsts).tolist(), strict=True):
                file.seek(offset if size else 0)
                chunks.append(file.read(size))
                if len(chunks[-1]) < size:
                    self.truncated = True
                    break
            data = padded(b"".join(chunks))
            yield data, np.column_stack([ends - sizes, ends])[ends <= len(data) - PADDING]
            if self.truncated:
                return

    def _demuxed(self, container: Container, packets: Iterator[Any]) -> Iterator[tuple[Array, Array]]:
        yield from runs_of(map(bytes, packets))
        self.truncated = container.ends_early(self.seconds)
