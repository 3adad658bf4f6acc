"""The MP3 reader: MPEG-1, 2 and 2.5 Layer III, except free format and streams that change their channel count."""

import io
import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..arrays import Array
from .bits import PADDING, bit_reader
from .mp3_frames import parse_frames
from .mp3_header import HEADER_BYTES, MONO, parse_header
from .mp3_synthesis import POLYPHASE_DELAY, HybridSynthesiser
from .mp3_tables import GRANULE, GRANULE_SIZE, RESERVOIR_BYTES, SAMPLE_RATES, SUBBAND_LINES, SUBBANDS
from .spectra import NotSupportedError, Reader, Spectra, Synthesiser
from .structure import file_size, read_at
from .sync import LAYER3, FrameFinder

# An encoder may describe the stream in a first frame that holds no audio: a Xing tag after the side information,
# perhaps followed by a LAME tag; or a VBRI tag at a fixed place.
_XING_MAGICS = (b"Xing", b"Info")
_LAME_MAGICS = (b"LAME", b"Lavf", b"Lavc")
_VBRI_OFFSET = 36
#: The magic and the flags.
_XING_HEADER_BYTES = 8
#: The optional fields of a Xing tag, by their bit in its flags: frames, size, seek table, quality.
_XING_FIELD_BYTES = (4, 4, 100, 4)
#: Where a LAME tag has 12 bits of delay and 12 of padding, both in samples.
_LAME_DELAY_OFFSET = 21
#: Samples that a decoder adds to the delay that a LAME tag states.
_DECODER_DELAY = 529

#: Share of a run that may disagree with the first frame on mono or stereo, and still pass for damage.
_MOST_MODE_CHANGES = 0.05
#: A file is whole if it has this share of the granules that it states, less a few. Both are our choice.
_LEAST_SHARE_OF_STATED = 0.98
_SPARE_GRANULES = 4
#: A file's length is measured at this many places,
_PLACES = 256
#: from this many bytes at each.
_BYTES_A_PLACE = 1 << 14


def sampled_seconds(file: BinaryIO) -> float:
    """About how long a large file plays, from its size and the frames at evenly spread places, whatever it states."""
    step = max(file_size(file) // _PLACES, _BYTES_A_PLACE)
    seconds = 0.0
    for place in range(_PLACES):
        sample = read_at(file, place * step + (step - _BYTES_A_PLACE) // 2, _BYTES_A_PLACE)
        for data, byte_ranges in FrameFinder(io.BytesIO(sample), LAYER3):
            first = byte_ranges[0, 0]
            header = parse_header(int.from_bytes(data[first : first + HEADER_BYTES].tobytes()))
            # The sample's ends cut a frame, which its neighbours stand in for.
            counted_bytes = _BYTES_A_PLACE - int(np.diff(byte_ranges).mean())
            seconds += len(byte_ranges) * header.granules * GRANULE_SIZE / header.sample_rate * step / counted_bytes
    return seconds


class Mp3Reader(Reader):
    """Reads a raw MP3 stream. What `Reader` and `Spectra` call frames are its granules of 576 samples.

    Raises:
        NotSupportedError: The file has no Layer III frames with a stated bitrate.
    """

    name = "mp3"
    frame_size = GRANULE_SIZE
    # The window peaks between two subband samples, which is half a subband sample early.
    frame_centre = 1 + (POLYPHASE_DELAY - SUBBANDS // 2) / GRANULE_SIZE

    def __init__(self, file: BinaryIO) -> None:
        self._finder = FrameFinder(file, LAYER3)
        first_frame = self._finder.first_frame()
        self._header = parse_header(int.from_bytes(first_frame[:HEADER_BYTES]))
        self.sample_rate = self._header.sample_rate

        after_side_info = first_frame[HEADER_BYTES + self._header.side_info_bytes :]
        self._first_frame_is_tag = first_frame.startswith(b"VBRI", _VBRI_OFFSET)
        self._stated_granules = 0
        if after_side_info.startswith(_XING_MAGICS):
            self._first_frame_is_tag = True
            self._read_xing_tag(after_side_info)

    def _read_xing_tag(self, tag: bytes) -> None:
        """Take the stream's length from a Xing `tag`, and the encoder's delay from a LAME tag after it."""
        flags = int.from_bytes(tag[4:_XING_HEADER_BYTES])
        fields = tag[_XING_HEADER_BYTES:]
        if flags & 1:
            self._stated_granules = int.from_bytes(fields[:4]) * self._header.granules
        lame_tag = fields[sum(size for bit, size in enumerate(_XING_FIELD_BYTES) if flags >> bit & 1) :]
        if lame_tag.startswith(_LAME_MAGICS):
            encoder_delay = int.from_bytes(lame_tag[_LAME_DELAY_OFFSET:][:3]) >> 12
            self.start = -(encoder_delay + _DECODER_DELAY) / self.sample_rate

    def spectra(self, max_hz: float, exact_hz: float = math.inf) -> Iterator[Spectra]:
        # One subband more than is synthesised, to undo the aliasing at the edge.
        bins, exact = (
            min(GRANULE_SIZE, self.bins(hz, SUBBAND_LINES) + SUBBAND_LINES) for hz in (max_hz, min(exact_hz, max_hz))
        )
        channels = np.zeros(2, GRANULE)
        channels["rate_index"] = SAMPLE_RATES.index(self._header.sample_rate)
        reservoir = np.empty(0, np.uint8)
        for run_index, (data, byte_ranges) in enumerate(self._finder):
            if run_index == 0 and self._first_frame_is_tag:
                byte_ranges = byte_ranges[1:]
            self._check_channel_count(data, byte_ranges)

            run_bytes = int(np.diff(byte_ranges).sum())
            main_data = np.zeros(len(reservoir) + run_bytes + PADDING, np.uint8)
            main_data[: len(reservoir)] = reservoir
            room = Spectra.empty(len(byte_ranges) * self._header.granules, bins)
            rows, dropped, main_bytes = parse_frames(
                bit_reader(data), byte_ranges, main_data, len(reservoir), channels, exact, room
            )
            reservoir = main_data[:main_bytes][-RESERVOIR_BYTES:]
            yield self._parsed(room, rows, dropped)
        self.damaged += self._finder.final_gaps()
        # Many good files end inside a frame, so only a stated length shows that one is truncated.
        self.truncated = self.frames < _LEAST_SHARE_OF_STATED * self._stated_granules - _SPARE_GRANULES

    def _check_channel_count(self, data: Array, byte_ranges: Array) -> None:
        """Raise `NotSupportedError` if too many frames of a run have another channel count than the first frame."""
        modes = data[byte_ranges[:, 0] + 3] >> 6
        changes = np.count_nonzero((modes == MONO) != (self._header.channels == 1))
        if changes / (len(byte_ranges) + 1) > _MOST_MODE_CHANGES:  # A run is empty if it held only the tag.
            raise NotSupportedError

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return HybridSynthesiser(self, max_hz)
