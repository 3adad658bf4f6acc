"""The bit reader that the AAC and MP3 parsers share.

A position is a count of bits from the start of a uint8 buffer. No position can read outside
the buffer; parsers compare it with the end of their frame to find out that data ran short.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..arrays import Array
from ..jit import kernel, unsigned

#: Bytes that a buffer must hold after its last frame.
PADDING = 8
_CHECKED = bool(numba.config.BOUNDSCHECK)


def padded(data: bytes) -> Array:
    """`data` as a buffer that `peek` can read to its end."""
    return np.frombuffer(data + bytes(PADDING), np.uint8)


@intrinsic
def _load_big_endian(typing_context: Any, data: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.gep(array.data, [arguments[1]])
        return builder.bswap(builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1))

    return numba.int64(data, numba.uintp), generate


@kernel
def peek(data: Array, position: int) -> int:
    """At least 57 bits from `position`, the first of them in the top bit of the word."""
    offset = min(unsigned(position >> 3), unsigned(len(data) - PADDING))
    if _CHECKED:
        data[offset + unsigned(7)]  # The raw load below is invisible to numba's bounds check.
    return _load_big_endian(data, offset) << (position & 7)


@kernel
def top(word: int, count: int) -> int:
    """The first `count` bits of `word`, for a count from 1 to 63."""
    return numba.int64(numba.uint64(word) >> numba.uint64(64 - count))


@kernel
def read(data: Array, position: int, count: int) -> tuple[int, int]:
    """The next `count` bits (0 to 56) as a number, and the position after them."""
    return top(peek(data, position), count + 1) >> 1, position + count
