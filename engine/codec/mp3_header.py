"""The four bytes that start every Layer III frame (ISO/IEC 11172-3 and 13818-3).

`header_bits` is those bytes as one big-endian number, in which bit 0 is the last:

=====  =====================================================================
Bits   Field
=====  =====================================================================
31-21  ``syncword``: all ones
20-19  Version: 3 for MPEG-1, 2 for MPEG-2, 0 for MPEG-2.5
18-17  ``layer``: 1 for Layer III
16     ``protection_bit``: 0 if a CRC follows
15-12  ``bitrate_index``
11-10  ``sampling_frequency``
9      ``padding_bit``: the frame has one more byte
7-6    ``mode``: stereo, joint stereo, dual channel or mono
5-4    ``mode_extension``: in joint stereo, the flags for M/S and intensity
=====  =====================================================================
"""

from typing import NamedTuple

import numpy as np

from ..jit import inner, kernel

HEADER_BYTES = 4
CRC_BYTES = 2
#: The syncword and the layer, and what they must be.
_SYNC_MASK = 0xFFE60000
_LAYER3_SYNC = 0xFFE20000
_MPEG1 = 3
# Values of ``mode``.
_JOINT_STEREO = 1
MONO = 3

#: Kilobits a second, for MPEG-2 or 2.5 and then for MPEG-1, by ``bitrate_index``. 0 is free format or forbidden.
_KBPS = np.array(
    [
        [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0],
        [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0],
    ]
)
#: Hertz, by version and ``sampling_frequency``. 0 is reserved.
_SAMPLE_RATES = np.array([[11025, 12000, 8000, 0], [0, 0, 0, 0], [22050, 24000, 16000, 0], [44100, 48000, 32000, 0]])
#: The bytes of one granule (576 samples) at one kilobit a second, times the sample rate.
_GRANULE_BYTES_HZ_PER_KBPS = 576 * 1000 // 8


class Header(NamedTuple):
    """What a frame's header says.

    Attributes:
        sample_rate: Hertz.
        lsf: Whether the frame is MPEG-2 or 2.5, the extensions to lower sampling frequencies.
        granules: Granules in the frame, 1 or 2.
        channels: 1 or 2.
        has_crc: Whether a CRC lies between the header and the side information.
        side_info_bytes: Length of the side information.
        ms_stereo: Whether the channels are mid and side.
        intensity_stereo: Whether the upper bands of the second channel may hold only a stereo position.
    """

    sample_rate: int
    lsf: bool
    granules: int
    channels: int
    has_crc: bool
    side_info_bytes: int
    ms_stereo: bool
    intensity_stereo: bool


@kernel
def parse_header(header_bits: int) -> Header:
    """The fields of a header that `layer3_frame_bytes` accepts."""
    version = header_bits >> 19 & 0b11
    protection_bit = header_bits >> 16 & 1
    sampling_frequency = header_bits >> 10 & 0b11
    mode = header_bits >> 6 & 0b11
    mode_extension = header_bits >> 4 & 0b11 if mode == _JOINT_STEREO else 0
    lsf = version != _MPEG1
    mono_side_info_bytes, stereo_side_info_bytes = (9, 17) if lsf else (17, 32)
    return Header(
        sample_rate=_SAMPLE_RATES[version, sampling_frequency],
        lsf=lsf,
        granules=1 if lsf else 2,
        channels=1 if mode == MONO else 2,
        has_crc=protection_bit == 0,
        side_info_bytes=mono_side_info_bytes if mode == MONO else stereo_side_info_bytes,
        ms_stereo=(mode_extension & 0b10) != 0,
        intensity_stereo=(mode_extension & 0b01) != 0,
    )


@inner
def layer3_frame_bytes(header_bits: int) -> int:
    """Length of the frame, header included; or 0 if this is no Layer III header, or one of free format."""
    if (header_bits & _SYNC_MASK) != _LAYER3_SYNC:
        return 0
    header = parse_header(header_bits)
    bitrate_index = header_bits >> 12 & 0b1111
    padding_bit = header_bits >> 9 & 1
    kbps = _KBPS[0 if header.lsf else 1, bitrate_index]
    if header.sample_rate == 0 or kbps == 0:
        return 0
    return header.granules * _GRANULE_BYTES_HZ_PER_KBPS * kbps // header.sample_rate + padding_bit
