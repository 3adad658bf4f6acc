"""Nearest-neighbour search among product-quantised vectors, in the inverted lists of a FAISS file.

FAISS searches for one vector at a time, and spends 32 table lookups on each code. A query has some 2,000 shingles, and
many of them probe any one list. So these kernels decode a list once, to bytes, and multiply it with all of those
shingles at once. That is tens of times quicker for each comparison, which pays for the many probes that a distant
version needs.

FAISS's ``IndexIVFPQFastScan`` comes close in speed, but its lists cannot be memory-mapped: FAISS 1.16 copies them into
memory whichever way the file is read. A single query would first read all the vectors, 2.4 GB for a million tracks.

A *code* is a compressed vector. It has one byte for each pair of dimensions, which picks one of 256 entries in that
pair's codebook. All dot products are whole numbers, in units of 1 / `COSINE_ONE`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, on_cache_line
from ..jit import inlined, inner, kernel, unsigned
from ..lanes import LANES, first_lane, larger, larger_lanes, load, pair_products, repeated, store

#: The pairs of dimensions in a shingle, and so the bytes in a code.
PAIRS = 32
#: The whole number that stands for 1.0 in a shingle,
_SHINGLE_UNIT = 127
#: and in a decoded code.
_CODE_UNIT = 100
COSINE_ONE = _SHINGLE_UNIT * _CODE_UNIT
#: Decoded codes are raised by this much, to be unsigned.
_BIAS = 128
#: Codes that are decoded at a time.
_CHUNK = 4 * LANES
#: A hit is one int64: its dot product, followed by this many bits for the position of its id in the file. So hits
#: compare by their dot products.
_PLACE_BITS = 44
_ID_BYTES = 8


class InvertedLists(NamedTuple):
    """The inverted lists of one FAISS file, as arrays over its mapped bytes."""

    data: Array  #: uint8: the whole file
    extents: Array  #: (lists, 3): where in `data` each list's codes start, where its ids do, and their number
    centroids: Array  #: float32, (lists, 2 * `PAIRS`)
    codebook: Array  #: float32, (`PAIRS`, 256, 2)


class _Search(NamedTuple):
    """The state of one search. Kernels allocate nothing, so it holds their scratch space too."""

    shingles: Array  #: int16, (shingles, `PAIRS`): two signed bytes each
    unbias: Array  #: int16, (shingles,): undoes `_BIAS`
    codebook: Array  #: uint16, (`PAIRS` * 256,): two unsigned bytes each
    wanted: int  #: hits for each shingle
    hits: Array  #: int64, (shingles, 2 * `wanted` + `_CHUNK`): for each, the hits that may still be among its best
    counts: Array  #: (shingles,): how many those are
    floors: Array  #: int16, (shingles,): the product that a new hit must exceed
    decoded: Array  #: scratch: int16, (`PAIRS` * `_CHUNK`,)
    quads: Array  #: the same bytes, as uint64
    products: Array  #: scratch: int16, (`LANES`,)


@inner
def _keep_best(search: _Search, shingle: int) -> None:
    """Drop all but the wanted hits of one shingle, and raise its floor to the worst of those.

    The lowest dot product to keep is found by bisection, and one sweep then keeps the hits that reach it. Neither has a
    branch that depends on a hit, which makes them several times as quick as a heap.
    """
    hits = search.hits[shingle, : search.counts[shingle]]
    if len(hits) <= search.wanted:
        return
    # Enough hits reach the product `low`, but only `better` of them reach `high`.
    low, high, better = 0, 1 << 15, 0
    while high - low > 1:
        middle, reaching = (low + high) >> 1, 0
        for place in range(len(hits)):
            reaching += hits[place] >= middle << _PLACE_BITS
        if reaching >= search.wanted:
            low = middle
        else:
            high, better = middle, reaching
    kept, ties = 0, search.wanted - better
    for place in range(len(hits)):
        hit = hits[unsigned(kept)] = hits[place]
        is_tie = (hit >> _PLACE_BITS == low) & (ties > 0)
        kept += (hit >> _PLACE_BITS > low) | is_tie
        ties -= is_tie
    search.counts[shingle] = kept
    search.floors[shingle] = low


@inlined
def _decode(codes: Array, count: int, codebook: Array, quads: Array) -> None:
    """Decode `count` codes into `quads`, which has a row of `_CHUNK` for each pair. Four codes are written at once."""
    for first in range(0, count, 4):
        a, b = codes[first * PAIRS :], codes[min(first + 1, count - 1) * PAIRS :]
        c, d = codes[min(first + 2, count - 1) * PAIRS :], codes[min(first + 3, count - 1) * PAIRS :]
        for pair in range(PAIRS):
            row = unsigned(256 * pair)
            low = unsigned(codebook[row + a[pair]]) | unsigned(codebook[row + b[pair]]) << unsigned(16)
            high = unsigned(codebook[row + c[pair]]) | unsigned(codebook[row + d[pair]]) << unsigned(16)
            quads[unsigned(pair * _CHUNK + first >> 2)] = low | high << unsigned(32)


@inlined
def _compare_with_chunk(search: _Search, shingle: int, count: int, first_id: int) -> None:
    """Compare one shingle with the `count` codes that have been decoded, and add those above its floor to its hits.

    `first_id` is the position in the file of the first code's id.
    """
    decoded, products = search.decoded, search.products
    # The dot products with the four quarters of the chunk, each in a SIMD register.
    a = b = c = d = repeated(search.unbias[shingle])
    for pair in range(PAIRS):
        weights, row = repeated(search.shingles[shingle, pair]), pair * _CHUNK
        a += pair_products(load(decoded, row), weights)
        b += pair_products(load(decoded, row + LANES), weights)
        c += pair_products(load(decoded, row + 2 * LANES), weights)
        d += pair_products(load(decoded, row + 3 * LANES), weights)
    floor = repeated(search.floors[shingle])
    if not larger_lanes(larger(larger(a, b), larger(c, d)), floor):
        return
    hits, found = search.hits[shingle], search.counts[shingle]
    for first, lanes in enumerate((a, b, c, d)):
        store(products, 0, lanes)
        better = larger_lanes(lanes, floor)
        while better:
            lane = first_lane(better)
            better &= better - 1
            code = first * LANES + lane
            hits[unsigned(found)] = products[unsigned(lane)] << _PLACE_BITS | first_id + _ID_BYTES * code
            found += code < count  # The lanes beyond that hold leftovers.
    search.counts[shingle] = found
    if found >= 2 * search.wanted:
        _keep_best(search, shingle)


@kernel
def _search_lists(data: Array, extents: Array, probes: Array, search: _Search, probing: Array) -> None:
    """Fill `search.hits`. `probes`, (lists, shingles), says which shingles probe each list. `probing` is scratch."""
    for number in range(len(extents)):
        shingles = 0
        for shingle in range(probes.shape[1]):
            probing[unsigned(shingles)] = shingle
            shingles += probes[number, shingle]
        codes, ids, size = extents[number, 0], extents[number, 1], extents[number, 2]
        for first in range(0, size if shingles else 0, _CHUNK):
            count = min(_CHUNK, size - first)
            _decode(data[codes + first * PAIRS :], count, search.codebook, search.quads)
            for n in range(shingles):
                _compare_with_chunk(search, probing[n], count, ids + first * _ID_BYTES)
    for shingle in range(probes.shape[1]):
        _keep_best(search, shingle)


def _in_pairs(values: Array, unit: int, bias: int) -> Array:
    """From floats, (..., 2 * pairs), to two bytes in each int16, (..., pairs)."""
    levels = np.clip(np.rint(values * unit), -127, 127).astype(np.int16) + bias
    return np.ascontiguousarray(levels.astype(np.uint8)).view(np.int16)


def probes(lists: InvertedLists, shingles: Array, share: float) -> Array:
    """Which lists each shingle probes, (lists, shingles): about that `share` of them whose centroids are nearest.

    The threshold is estimated from a sample of the lists, which is far quicker than to sort them all.
    """
    cosines = lists.centroids @ shingles.T
    sample = np.sort(cosines[:: 1 + len(cosines) // 512].T, axis=1)
    return cosines >= sample[:, int((1 - share) * (sample.shape[1] - 1))]


def nearest(lists: InvertedLists, shingles: Array, probed: Array, hits: int) -> tuple[Array, Array]:
    """The ids and the cosines, each (shingles, hits), of the nearest codes in the lists that are `probed`.

    `shingles` is (count, 2 * `PAIRS`), of length 1. An id of -1 is no hit. The hits are in no order.
    """
    paired = _in_pairs(shingles, _SHINGLE_UNIT, 0)
    decoded = on_cache_line(2 * PAIRS * _CHUNK, np.uint8)
    decoded[:] = _BIAS
    search = _Search(
        shingles=paired,
        unbias=(-_BIAS * paired.view(np.int8).sum(axis=1)).astype(np.int16),
        codebook=_in_pairs(lists.codebook.reshape(PAIRS, -1), _CODE_UNIT, _BIAS).view(np.uint16).ravel(),
        wanted=hits,
        hits=np.empty((len(shingles), 2 * hits + _CHUNK), np.int64),
        counts=np.zeros(len(shingles), np.int64),
        floors=np.zeros(len(shingles), np.int16),
        decoded=decoded.view(np.int16),
        quads=decoded.view(np.uint64),
        products=np.empty(LANES, np.int16),
    )
    _search_lists(lists.data, lists.extents, probed, search, np.empty(len(shingles) + 1, np.int64))
    found = search.hits[:, :hits] * (np.arange(hits) < search.counts[:, None])
    products, places = found >> _PLACE_BITS, found & (1 << _PLACE_BITS) - 1
    # Ids need not be aligned in the file, so this view has one starting at every byte.
    id_at_each_byte = np.ndarray((len(lists.data) - _ID_BYTES + 1,), np.int64, lists.data, strides=(1,))
    return np.where(places > 0, id_at_each_byte[places], -1), (products / COSINE_ONE).astype(np.float32)
