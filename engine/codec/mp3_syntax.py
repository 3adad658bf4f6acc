"""The side information and scalefactors of a Layer III granule (ISO/IEC 11172-3, 2.4.1.7; 13818-3, 2.4.1.7).

Each function reads into `granule`, which is a `GRANULE` record. `lsf` says that the stream is MPEG-2 or 2.5, the
extensions to lower sampling frequencies.
"""

from typing import Any

from ..arrays import Array
from ..jit import inner, unsigned
from .bits import BitReader, read, skip, take
from .mp3_header import Header
from .mp3_tables import (
    BAND_START,
    GRANULE_SIZE,
    LONG_BLOCK,
    LSF_INTENSITY_START,
    LSF_PARTITIONS,
    LSF_SLEN,
    MIXED_BLOCK,
    MPEG1_PARTITIONS,
    SHORT_BLOCK,
    SHORT_WINDOWS,
    SLEN,
)
from .spectra import ONLY_LONG, SHORT

#: Scalefactors come in this many partitions. Each has its own length, and in MPEG-1 its own ``scfsi`` bit.
PARTITIONS = 4
#: With window switching, the bands in region 0 are not transmitted. Short bands count once for each window.
_REGION0_LONG_BANDS = 8
_REGION0_SHORT_BANDS = 9
#: The layout in `LSF_PARTITIONS` that implies ``preflag``.
_PREFLAG_LAYOUT = 2


@inner
def frame_side_info(bits: BitReader, header: Header) -> tuple[int, int]:
    """Read the start of the side information, which the granules of a frame share.

    Returns:
        ``main_data_begin``, in bytes; and the ``scfsi`` bits of all channels, the first channel's on top.
    """
    if header.lsf:
        main_data_begin = take(bits, 8)
        skip(bits, header.channels)  # private_bits
        return main_data_begin, 0
    main_data_begin = take(bits, 9)
    skip(bits, 5 if header.channels == 1 else 3)  # private_bits
    return main_data_begin, take(bits, PARTITIONS * header.channels)


@inner
def _switched_block(bits: BitReader, granule: Any) -> None:
    """Read the fields that follow a ``window_switching_flag`` of 1."""
    granule.block_type = take(bits, 2)
    granule.mixed_block_flag = take(bits, 1)
    for region in range(2):
        granule.table_select[region] = take(bits, 5)
    for window in range(SHORT_WINDOWS):
        granule.subblock_gain[window] = take(bits, 3)

    if granule.block_type == SHORT:
        granule.block_kind = MIXED_BLOCK if granule.mixed_block_flag else SHORT_BLOCK
        granule.region_end[0] = BAND_START[granule.rate_index, SHORT_BLOCK, _REGION0_SHORT_BANDS]
    else:
        granule.block_kind = LONG_BLOCK
        granule.region_end[0] = BAND_START[granule.rate_index, LONG_BLOCK, _REGION0_LONG_BANDS]
    granule.region_end[1] = GRANULE_SIZE


@inner
def _normal_block(bits: BitReader, granule: Any) -> None:
    """Read the fields that follow a ``window_switching_flag`` of 0."""
    for region in range(3):
        granule.table_select[region] = take(bits, 5)
    region0_count = take(bits, 4)  # Each count is one less than the region's bands.
    region1_count = take(bits, 3)

    granule.block_type = ONLY_LONG
    granule.mixed_block_flag = 0
    granule.block_kind = LONG_BLOCK
    granule.region_end[0] = BAND_START[granule.rate_index, LONG_BLOCK, region0_count + 1]
    granule.region_end[1] = BAND_START[granule.rate_index, LONG_BLOCK, region0_count + region1_count + 2]


@inner
def granule_side_info(bits: BitReader, granule: Any, lsf: bool) -> bool:
    """Read the side information of one granule of one channel. Return whether it is valid."""
    granule.part2_3_length = take(bits, 12)
    granule.big_values = take(bits, 9)
    granule.global_gain = take(bits, 8)
    granule.scalefac_compress = take(bits, 9 if lsf else 4)
    window_switching_flag = take(bits, 1)
    if window_switching_flag:
        _switched_block(bits, granule)
    else:
        _normal_block(bits, granule)
    granule.region_end[2] = GRANULE_SIZE
    if not lsf:  # MPEG-2 has no such bit: `scalefactors` derives the flag.
        granule.preflag = take(bits, 1)
    granule.scalefac_scale = take(bits, 1)
    granule.count1table_select = take(bits, 1)

    big_values_fit = 2 * granule.big_values <= GRANULE_SIZE
    block_type_is_forbidden = window_switching_flag == 1 and granule.block_type == ONLY_LONG
    return big_values_fit and not block_type_is_forbidden


@inner
def scalefactors(data: Array, position: int, granule: Any, lsf: bool, has_intensity: bool) -> int:
    """Read the scalefactors, keeping those of the granule before where ``scfsi`` says so. Return the next position.

    `has_intensity` says that this is the right channel of intensity stereo, whose scalefactors may be positions.
    """
    code = granule.scalefac_compress
    if lsf:
        # With intensity stereo, the code's lowest bit is intensity_scale.
        lengths = LSF_SLEN[LSF_INTENSITY_START + (code >> 1) if has_intensity else code]
        layout = lengths[PARTITIONS]
        partition_sizes = LSF_PARTITIONS[layout, granule.block_kind]
        granule.preflag = layout == _PREFLAG_LAYOUT
    else:
        lengths = SLEN[code]
        partition_sizes = MPEG1_PARTITIONS[granule.block_kind]
    band = 0
    for partition in range(PARTITIONS):
        scfsi_bit = granule.scfsi >> (PARTITIONS - 1 - partition) & 1
        is_kept = granule.block_kind == LONG_BLOCK and scfsi_bit == 1
        for _ in range(partition_sizes[partition]):
            if not is_kept:
                granule.scalefac[unsigned(band)], position = read(data, position, lengths[partition])
            band += 1
    granule.scalefac[band:] = 0
    return position
