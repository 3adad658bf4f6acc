"""Float32 transforms of many short frames, eight at a time: one in each lane of a vector.

Every butterfly is then plain vector arithmetic, with no shuffles, which is several times as quick as numpy's FFT.
A *batch* is float32, (points, 2, 8): the real and the imaginary parts of eight complex sequences.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, on_cache_line
from .fft import frame_spectra
from .jit import f32, inlined, inner, kernel, unsigned
from .lanes import eight_columns, eight_of, load_eight, root, scaled, store

_FRAMES = 8
#: The floats of one point of a batch.
_POINT = 2 * _FRAMES
#: Where each row of an 8 by 8 block starts.
_ROW_PLACES = _FRAMES * np.arange(_FRAMES)


class _Plan(NamedTuple):
    """For a complex FFT in place, by decimation in frequency."""

    radices: Array  #: of each pass
    twiddles: Array  #: float32, (points, 2): ``exp(-2 pi i n / points)``
    places: Array  #: (points,): where in the batch each bin ends up


def _as_pairs(values: Array) -> Array:
    """Complex `values` as float32, (values, 2)."""
    return values.astype(np.complex64).view(np.float32).reshape(-1, 2)


@cache
def _plan(points: int) -> _Plan:
    radices = []
    rest = points
    for radix in (4, *range(2, points + 1)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    places = np.arange(points).reshape(radices).T.ravel() * _POINT  # The digits of a bin's number, reversed.
    return _Plan(np.array(radices, int), _as_pairs(np.exp(-2j * np.pi * np.arange(points) / points)), places)


def _batch(points: int) -> Array:
    """Room for a batch, and after it for the points of one butterfly."""
    return on_cache_line((points + _plan(points).radices.max(initial=0)) * _POINT, np.float32)


@inlined
def _point(batch: Array, place: int) -> tuple[Array, Array]:
    """Load the real and the imaginary parts of one point of the eight sequences."""
    return load_eight(batch, place), load_eight(batch, place + _FRAMES)


@inlined
def _times(real: Array, imaginary: Array, factors: Array, n: int) -> tuple[Array, Array]:
    """Multiply a point by the complex number in row `n` of `factors`."""
    cosine = factors[unsigned(n), 0]
    sine = factors[unsigned(n), 1]
    return scaled(real, cosine) - scaled(imaginary, sine), scaled(real, sine) + scaled(imaginary, cosine)


@inlined
def _put(batch: Array, place: int, point: tuple[Array, Array]) -> None:
    store(batch, place, point[0])
    store(batch, place + _FRAMES, point[1])


@inner
def _radix_4(batch: Array, twiddles: Array, span: int) -> None:
    """One pass of butterflies, which splits every block of `span` points into four. a to d are a butterfly's points."""
    points = len(twiddles)
    quarter = span // 4
    gap = quarter * _POINT
    stride = points // span
    for block in range(0, points, span):
        for k in range(quarter):
            place = (block + k) * _POINT
            turn = k * stride
            (ar, ai), (cr, ci) = _point(batch, place), _point(batch, place + 2 * gap)
            (br, bi), (dr, di) = _point(batch, place + gap), _point(batch, place + 3 * gap)
            ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
            br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
            _put(batch, place, (ar + br, ai + bi))
            _put(batch, place + gap, _times(cr + di, ci - dr, twiddles, turn))
            _put(batch, place + 2 * gap, _times(ar - br, ai - bi, twiddles, 2 * turn))
            _put(batch, place + 3 * gap, _times(cr - di, ci + dr, twiddles, 3 * turn))


@inner
def _radix_2(batch: Array, twiddles: Array, span: int) -> None:
    """As `_radix_4`, into two."""
    points = len(twiddles)
    half = span // 2
    gap = half * _POINT
    stride = points // span
    for block in range(0, points, span):
        for k in range(half):
            place = (block + k) * _POINT
            (ar, ai), (br, bi) = _point(batch, place), _point(batch, place + gap)
            _put(batch, place, (ar + br, ai + bi))
            _put(batch, place + gap, _times(ar - br, ai - bi, twiddles, k * stride))


@inner
def _any_radix(batch: Array, twiddles: Array, span: int, radix: int) -> None:
    """As `_radix_4`, into `radix` parts. Each butterfly is a plain DFT, of a copy of its points after the batch."""
    points = len(twiddles)
    part = span // radix
    spare = points * _POINT
    stride = points // span
    root = points // radix
    for block in range(0, points, span):
        for k in range(part):
            for n in range(radix):
                _put(batch, spare + n * _POINT, _point(batch, (block + k + n * part) * _POINT))
            for m in range(radix):
                real, imaginary = _point(batch, spare)
                turn = 0
                for n in range(1, radix):
                    turn += m * root - (points if turn + m * root >= points else 0)
                    term = _point(batch, spare + n * _POINT)
                    term = _times(term[0], term[1], twiddles, turn)
                    real, imaginary = real + term[0], imaginary + term[1]
                _put(batch, (block + k + m * part) * _POINT, _times(real, imaginary, twiddles, m * k * stride))


@inner
def _transform(batch: Array, plan: _Plan) -> None:
    span = len(plan.twiddles)
    for radix in plan.radices:
        if radix == 4:
            _radix_4(batch, plan.twiddles, span)
        elif radix == 2:
            _radix_2(batch, plan.twiddles, span)
        else:
            _any_radix(batch, plan.twiddles, span, radix)
        span //= radix


@inner
def _transpose(source: Array, starts: Array, first: int, count: int, target: Array) -> None:
    """Fill `target`, (count, 8), with `count` numbers of `source` from each of ``starts[first : first + 8]``."""
    places = load_eight(starts, first)
    whole = count - count % _FRAMES
    for n in range(0, whole, _FRAMES):
        columns = eight_columns(source, places, n)
        for column in range(_FRAMES):
            store(target, (n + column) * _FRAMES, columns[column])
    for n in range(whole, count):
        for lane in range(_FRAMES):
            target[n * _FRAMES + lane] = source[starts[first + lane] + n]


@inlined
def eight_rows(values: Array, place: int) -> Any:
    """Transpose the (8 values, 8 frames) of `values` that start at `place`, into a vector for each frame."""
    return eight_columns(values, load_eight(_ROW_PLACES, 0), place)


class FilterBank(NamedTuple):
    """Filters that each weigh a stretch of a spectrum's bins."""

    firsts: Array  #: (filters,): the first bin of each
    edges: Array  #: (filters + 1,): where the `weights` of each start
    weights: Array  #: float32: those of one filter after another
    of_magnitudes: bool  #: whether they weigh magnitudes, and not their squares
    matrix: Array  #: float32, (bins, filters): the same weights with their zeros, for FFTs of an odd size

    @classmethod
    def of(cls, matrix: Array, *, of_magnitudes: bool = False) -> "FilterBank":
        """From (filters, bins). The zeros at both ends of a filter then cost nothing."""
        used = matrix != 0
        bins = np.arange(matrix.shape[1])
        firsts = used.argmax(axis=1)
        stops = (used * (bins + 1)).max(axis=1)
        weights = matrix[(firsts[:, None] <= bins) & (bins < stops[:, None])].astype(np.float32)
        edges = np.r_[0, np.cumsum(stops - firsts)]
        return cls(firsts, edges, weights, of_magnitudes, matrix.T.astype(np.float32, "C"))


_NO_FILTERS = FilterBank.of(np.zeros((0, 1)))


@inlined
def _filtered(spectrum: Array, first: int, weights: Array) -> Array:
    """The sum of the bins of `spectrum`, (bins, 8), from `first` on, times their `weights`."""
    even = odd = eight_of(f32(0))  # Two sums, so that neither waits for the other.
    for n in range(len(weights)):
        even, odd = odd, even + scaled(load_eight(spectrum, (first + n) * _FRAMES), weights[n])
    return even + odd


@kernel
def _fill_powers(
    samples: Array,
    starts: Array,
    window: Array,
    plan: _Plan,
    turns: Array,
    bank: FilterBank,
    batch: Array,
    spectrum: Array,
    out: Array,
) -> None:
    """The kernel of `power_spectra`, which fills `out`, (filters or bins, frames).

    A real frame goes through a complex FFT of half its size, with its even samples as the real parts and its odd ones
    as the imaginary parts. `turns` are the factors that separate them again. `spectrum` is scratch, (bins, 8).
    """
    points = len(plan.places)
    for first in range(0, len(starts), _FRAMES):
        _transpose(samples, starts, first, len(window), batch)
        for n in range(len(window)):
            store(batch, n * _FRAMES, scaled(load_eight(batch, n * _FRAMES), window[n]))
        batch[len(window) * _FRAMES : points * _POINT] = 0
        _transform(batch, plan)
        for k in range(len(spectrum) // _FRAMES):
            ar, ai = _point(batch, plan.places[unsigned(k if k < points else 0)])
            br, bi = _point(batch, plan.places[unsigned(points - k if k else 0)])
            real, imaginary = _times(ai + bi, br - ar, turns, k)
            real, imaginary = real + ar + br, imaginary + ai - bi
            power = scaled(real * real + imaginary * imaginary, f32(0.25))
            store(spectrum, k * _FRAMES, root(power) if bank.of_magnitudes else power)
        for n in range(len(out)):
            if len(bank.firsts):
                weights = bank.weights[bank.edges[n] : bank.edges[n + 1]]
                store(out[n], first, _filtered(spectrum, bank.firsts[n], weights))
            else:
                store(out[n], first, load_eight(spectrum, n * _FRAMES))


def _to_whole_batches(starts: Array) -> Array:
    """Pad the `starts` of frames with zeros to a multiple of eight."""
    return np.concatenate([starts, np.zeros(-len(starts) % _FRAMES, starts.dtype)])


@cache
def _unpacking_turns(points: int) -> Array:
    return _as_pairs(np.exp(-1j * np.pi * np.arange(points + 1) / points))


def power_spectra(
    samples: Array, starts: Array, window: Array, size: int, bins: int, bank: FilterBank | None = None
) -> Array:
    """The squared magnitudes of the first `bins` of an FFT of this `size`: (frames, bins), perhaps a transposed view.

    Frame ``n`` is the float32 `samples` from ``starts[n]`` on, times the `window`. They must all be there.
    With a `bank`, the result is what its filters give instead: (frames, filters).
    """
    if size % 2:  # Such a frame cannot be packed into half as many points. Chroma at 48 kHz has one.
        spectra = frame_spectra(samples, starts, window, size, bins)
        powers = spectra.real**2 + spectra.imag**2
        return (np.sqrt(powers) if bank.of_magnitudes else powers) @ bank.matrix if bank else powers
    padded = _to_whole_batches(starts)
    points = size // 2
    out = np.empty((len(bank.firsts) if bank else bins, len(padded)), np.float32)
    scratch = _batch(points), on_cache_line(bins * _FRAMES, np.float32)
    _fill_powers(samples, padded, window, _plan(points), _unpacking_turns(points), bank or _NO_FILTERS, *scratch, out)
    return out.T[: len(starts)]


@kernel
def _fill_dct4(blocks: Array, starts: Array, plan: _Plan, turns: Array, batch: Array, spare: Array, out: Array) -> None:
    """Lines ``2 n`` and ``size - 1 - 2 n`` make one complex point, which is rotated before and after the FFT."""
    size = 2 * len(turns)
    for first in range(0, len(out), _FRAMES):
        _transpose(blocks, starts, first, size, spare)
        for n in range(size // 2):
            real, imaginary = load_eight(spare, 2 * n * _FRAMES), load_eight(spare, (size - 1 - 2 * n) * _FRAMES)
            _put(batch, n * _POINT, _times(real, imaginary, turns, n))
        _transform(batch, plan)
        for n in range(size // 2):
            real, imaginary = _point(batch, plan.places[n])
            real, imaginary = _times(real, imaginary, turns, n)
            store(spare, 2 * n * _FRAMES, real)
            store(spare, (size - 1 - 2 * n) * _FRAMES, scaled(imaginary, f32(-1)))
        for n in range(0, size, _FRAMES):  # What spills over a row is not read.
            columns = eight_rows(spare, n * _FRAMES)
            for lane in range(_FRAMES):
                store(out[first + lane], n, columns[lane])


@cache
def _dct4_turns(size: int) -> Array:
    return _as_pairs(np.exp(-1j * np.pi * (8 * np.arange(size // 2) + 1) / (8 * size)) * (2 / size) ** 0.25)


def batch_dct4(blocks: Array, size: int) -> Array:
    """The orthonormal DCT-IV of the first `size` columns of float32 `blocks`: (rows, size). The size is even."""
    starts = _to_whole_batches(blocks.shape[1] * np.arange(len(blocks)))
    points = size // 2
    out = np.empty((len(starts), size + -size % _FRAMES), np.float32)
    spare = on_cache_line(out.shape[1] * _FRAMES, np.float32)
    _fill_dct4(blocks.ravel(), starts, _plan(points), _dct4_turns(size), _batch(points), spare, out)
    return out[: len(blocks), :size]
