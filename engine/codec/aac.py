"""The AAC reader: AAC-LC, or the LC core of HE-AAC, in mono or stereo.

`AacReader` parses bare frames. Its subclasses get those from a raw ADTS stream, or from a container.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from .aac_frames import parse_frames
from .aac_tables import CHANNEL, FRAME_SIZE, SAMPLE_RATES
from .bits import PADDING, bit_reader, padded, read_padded
from .container import Container
from .mdct import SIZE_STEP, InverseMdct
from .spectra import NotSupportedError, Reader, Spectra, Synthesiser
from .structure import frame_sizes
from .sync import ADTS, ADTS_CRC_BYTES, ADTS_HEADER_BYTES, RUN_FRAMES, FrameFinder, Run

# Audio object types.
_AAC_LC = 2
_SBR = 5  # Spectral band replication: HE-AAC.
_PS = 29  # Parametric stereo: HE-AAC v2.

#: The standard allows 768 bytes a channel. An index that claims far more is damaged.
_LONGEST_FRAME_BYTES = 1 << 14
#: Share of a run's ADTS frames that may claim several blocks, and still pass for damage.
_MOST_MULTI_BLOCK_FRAMES = 0.5
#: How many of them may claim more than two channels. Broadcasts change to 5.1 and back between programmes.
_MOST_SURROUND_FRAMES = 20


def _bit_field(header: bytes, start: int, count: int) -> int:
    """The `count` bits from bit `start` of a header, within its first four bytes. Missing bytes count as zeros."""
    first_bits = int.from_bytes(header[:4].ljust(4, b"\0")) >> (32 - start - count)
    return first_bits % (1 << count)


def _supported_rate_index(object_type: int, rate_index: int, channel_configuration: int) -> int:
    """`rate_index`. Raises `NotSupportedError` for all but mono and stereo AAC-LC at one of the listed sample rates."""
    if object_type != _AAC_LC or rate_index >= len(SAMPLE_RATES) or channel_configuration not in (1, 2):
        raise NotSupportedError
    return rate_index


def audio_specific_config(config: bytes) -> int:
    """The core's index in `SAMPLE_RATES`, from the ``AudioSpecificConfig`` that MP4 and Matroska store.

    Its bits are the object type (5), the rate index (4) and the channel configuration (4). HE-AAC goes on with the rate
    index of its extension (4) and the object type of its core (5). Then comes a flag for frames of 960 samples.

    Raises:
        NotSupportedError: The core is not mono or stereo AAC-LC with frames of 1024 samples.
    """
    is_extended = _bit_field(config, 0, 5) in (_SBR, _PS)
    if _bit_field(config, 22 if is_extended else 13, 1):
        raise NotSupportedError
    object_type = _bit_field(config, 17 if is_extended else 0, 5)
    return _supported_rate_index(object_type, _bit_field(config, 5, 4), _bit_field(config, 9, 4))


def runs_of(frames: Iterator[bytes]) -> Iterator[Run]:
    """Bare frames, gathered into runs for `AacReader`."""
    while batch := list(islice(frames, RUN_FRAMES)):
        edges = np.cumsum([0, *map(len, batch)])
        yield padded(b"".join(batch)), np.column_stack([edges[:-1], edges[1:]])


class AacReader(Reader):
    """Parses bare frames.

    Args:
        runs: The frames, each of them one ``raw_data_block``.
        rate_index: The index of their sample rate in `SAMPLE_RATES`.
        start: Time in the track, in seconds, of the first sample that they decode to.
    """

    name = "aac"
    frame_size = FRAME_SIZE

    def __init__(self, runs: Iterable[Run], rate_index: int, start: float = 0.0) -> None:
        self._runs = runs
        self._rate_index = rate_index
        self.sample_rate = SAMPLE_RATES[rate_index]
        self.start = start

    def spectra(self, max_hz: float, exact_hz: float = math.inf) -> Iterator[Spectra]:
        channels = np.zeros(2, CHANNEL)
        channels["rate_index"] = self._rate_index
        bins = self.bins(max_hz, SIZE_STEP)
        exact = self.bins(min(exact_hz, max_hz), SIZE_STEP)
        for data, byte_ranges in self._runs:
            room = Spectra.empty(len(byte_ranges), bins)
            rows, dropped = parse_frames(bit_reader(data), byte_ranges, self.frames, channels, exact, room)
            yield self._parsed(room, rows, dropped)

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return InverseMdct(self, max_hz)


class AdtsReader(AacReader):
    """A raw stream, in which every frame has a header.

    Raises:
        NotSupportedError: The file has no ADTS frames, or is not mono or stereo AAC-LC.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._finder = FrameFinder(file, ADTS)
        # After 16 bits, a header has the object type less one (2), the rate index (4), a private bit and the channel
        # configuration (3).
        header = self._finder.first_frame()
        object_type = _bit_field(header, 16, 2) + 1
        rate_index = _supported_rate_index(object_type, _bit_field(header, 18, 4), _bit_field(header, 23, 3))
        super().__init__(self._runs_without_headers(), rate_index)

    def _runs_without_headers(self) -> Iterator[Run]:
        for data, byte_ranges in self._finder:
            header_starts = byte_ranges[:, 0]
            protection_absent = data[header_starts + 1] & 1
            further_blocks = data[header_starts + 6] & 0b11  # number_of_raw_data_blocks_in_frame
            channel_configurations = (data[header_starts + 2] & 1) << 2 | data[header_starts + 3] >> 6
            is_surround = (channel_configurations == 0) | (channel_configurations > 2)
            if np.mean(further_blocks > 0) > _MOST_MULTI_BLOCK_FRAMES or is_surround.sum() > _MOST_SURROUND_FRAMES:
                raise NotSupportedError
            byte_ranges[:, 0] += np.where(protection_absent, ADTS_HEADER_BYTES, ADTS_HEADER_BYTES + ADTS_CRC_BYTES)
            yield data, byte_ranges
        self.damaged += self._finder.final_gaps()
        self.truncated = bool(self._finder.state["ends_inside_frame"])


class PackagedAacReader(AacReader):
    """A track of MP4, Matroska or another container that stores bare frames.

    Raises:
        NotSupportedError: The track is not one that `audio_specific_config` accepts, or does not simply play through.
    """

    def __init__(self, container: Container) -> None:
        if container.is_edited:
            raise NotSupportedError
        stream = container.stream
        rate_index = audio_specific_config(stream.codec_context.extradata or b"")
        sizes = frame_sizes(container.file, stream.index) if container.format == "mov" else np.zeros(0)
        # FFmpeg's index lists other frames than that table if fragments add some, or an edit list cuts some out.
        if 0 < len(sizes) == len(stream.index_entries):
            first_timestamp = stream.index_entries[0].timestamp
            runs = self._runs_from_index(container.file, stream.index_entries, sizes)
        else:
            packets = container.packets()
            first_packets = list(islice(packets, 1))
            first_timestamp = first_packets[0].pts if first_packets else None
            runs = self._runs_from_packets(container, chain(first_packets, packets))
        if container.lead(float((first_timestamp or 0) * stream.time_base)):
            raise NotSupportedError
        # The encoder's delay, from an edit list or an iTunes tag, puts the first frame before the start.
        start_ticks = (first_timestamp or 0) - (stream.start_time or 0)
        start = float(start_ticks * stream.time_base)
        super().__init__(runs, rate_index, min(start, 0.0))

    def _runs_from_index(self, file: BinaryIO, index: Any, all_sizes: Array) -> Iterator[Run]:
        """Read straight from the file where FFmpeg's `index` points, given the bytes of each frame, (frames,).

        Demuxing the packets would make indexing a quarter slower. Even asking for each entry of the index costs 4%, so
        that is done only if other data, such as pictures, lies between the frames.
        """
        for first in range(0, len(all_sizes), RUN_FRAMES):
            sizes = all_sizes[first : first + RUN_FRAMES]
            sizes[sizes > _LONGEST_FRAME_BYTES] = 0  # The parser drops an empty frame, and counts it as damaged.
            ends = np.cumsum(sizes)
            byte_ranges = np.column_stack([ends - sizes, ends])
            start = index[first].pos
            if index[first + len(sizes) - 1].pos == start + byte_ranges[-1, 0]:
                chunks = [(start, ends[-1])]
            else:
                offsets = (entry.pos for entry in index[first : first + RUN_FRAMES])
                chunks = list(zip(offsets, sizes.tolist(), strict=True))
            data = read_padded(file, chunks)
            is_whole = ends <= len(data) - PADDING
            self.truncated = not is_whole.all()
            yield data, byte_ranges[is_whole]
            if self.truncated:
                return

    def _runs_from_packets(self, container: Container, packets: Iterator[Any]) -> Iterator[Run]:
        yield from runs_of(map(bytes, packets))
        self.truncated = container.ends_early(self.seconds)
