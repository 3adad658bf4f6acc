"""The bit reader that the AAC and MP3 parsers share.

A *position* is a count of bits from the start of `data`, a uint8 buffer made by `padded`. No position can read
outside the buffer; parsers compare it with the end of their frame to find out that data ran short.

A *word* is a signed 64-bit integer that holds the bits at a position, the first of them in its top bit. So a word is
negative when its next bit is 1, and shifting it left consumes bits.

Side information is read field by field, with a `BitReader` that keeps the position. The innermost loops keep their own
position in a register, and use `peek` and `read`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..arrays import Array
from ..jit import inner, kernel, unsigned

#: Bytes that a buffer must hold after its last frame: one word.
PADDING = 8
#: An offset beyond this is damage, and seeking there could fail.
_FURTHEST_OFFSET = 1 << 43
_BOUNDS_ARE_CHECKED = bool(numba.config.BOUNDSCHECK)

#: Wrap a narrower integer in this before passing it on, so that numba compiles the callee for one type only.
i64: Any = numba.int64


def padded(data: bytes) -> Array:
    """`data` as a uint8 buffer, (bytes + `PADDING`,), that `peek` can read to its end."""
    return np.frombuffer(data + bytes(PADDING), np.uint8)


def read_padded(file: Any, chunks: Sequence[tuple[int, int]]) -> Array:
    """Some `chunks` of a buffered `file`, each an offset and a size in bytes, joined and `padded` with no copy.

    It ends where the file does.
    """
    data = np.empty(sum(size for _, size in chunks) + PADDING, np.uint8)
    filled = 0
    for offset, size in chunks:
        file.seek(min(max(offset, 0), _FURTHEST_OFFSET))
        count = file.readinto(data.data[filled : filled + size])
        filled += count
        if count < size:
            break
    data[filled : filled + PADDING] = 0
    data.flags.writeable = False  # To numba, a writable buffer would be another type, and would need other code.
    return data[: filled + PADDING]


@intrinsic
def _load_big_endian(typing_context: Any, data: Any, offset: Any) -> Any:
    """The eight bytes of `data` from byte `offset` as a word, in one unaligned load and one byte swap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        byte_address = builder.gep(array.data, [arguments[1]])
        word_address = builder.bitcast(byte_address, ir.IntType(64).as_pointer())
        return builder.bswap(builder.load(word_address, align=1))

    return numba.int64(data, numba.uintp), generate


@kernel
def peek(data: Array, position: int) -> int:
    """The word at `position`, of which at least 57 bits are valid. A position outside `data` reads its padding."""
    offset = min(unsigned(position >> 3), unsigned(len(data) - PADDING))
    if _BOUNDS_ARE_CHECKED:
        data[offset + unsigned(7)]  # The raw load below is invisible to numba's bounds check.
    return _load_big_endian(data, offset) << (position & 7)


@intrinsic
def leading_ones(typing_context: Any, word: Any) -> Any:
    """How many bits at the top of a `word` are 1, in one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(builder.not_(arguments[0]), ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


@inner
def top(word: int, count: int) -> int:
    """The first `count` bits of `word` as a number, for a count from 1 to 63."""
    return numba.int64(numba.uint64(word) >> numba.uint64(64 - count))


@inner
def read(data: Array, position: int, count: int) -> tuple[int, int]:
    """The next `count` bits (0 to 56) as a number, and the position after them."""
    # Taking one bit too many and dropping it allows a count of 0, which `top` does not.
    value = top(peek(data, position), count + 1) >> 1
    return value, position + count


class BitReader(NamedTuple):
    """A padded buffer, and a `cursor`: a record with the `position` in it and the `end` of the frame in hand."""

    data: Array
    cursor: Any


def bit_reader(data: Array) -> BitReader:
    """A reader of the padded buffer `data`, for a kernel to use."""
    return BitReader(data, np.zeros(1, [("position", "i8"), ("end", "i8")])[0])


@inner
def take(bits: BitReader, count: int) -> int:
    """Read the next `count` bits (0 to 56) as a number."""
    value, bits.cursor.position = read(bits.data, bits.cursor.position, count)
    return value


@inner
def skip(bits: BitReader, count: int) -> None:
    """Step over `count` bits."""
    bits.cursor.position += count


@inner
def is_within_frame(bits: BitReader) -> bool:
    """Whether nothing has been read beyond the end of the frame."""
    return bits.cursor.position <= bits.cursor.end
