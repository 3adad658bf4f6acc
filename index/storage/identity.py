"""Whether two analyses are of the same audio, judged by the correlation of their stored chroma.

``ingest/recognition.py`` recognises retagged and edited files by it. The thresholds were chosen from these ranges,
which were measured on real music:

    The other file is          Pairs   From the start   At the best lag
    encoded again                 20     0.98 to 1.00      0.99 to 1.00
    filtered and compressed       20     0.96 to 0.99      0.97 to 0.99
    without its first 3.3 s       20    -0.06 to 0.16      0.87 to 0.96
    without its last third        20     0.00 to 0.98      0.96 to 0.99
    another version               40    -0.04 to 0.15      0.04 to 0.46
    another song                 190    -0.04 to 0.04      0.04 to 0.15
"""

import numpy as np

from ...engine.arrays import Array
from ...engine.method import PackedChroma
from ...engine.methods import get_method
from .records import Analysed

#: How far a tagger or another processor can move a track's length, pulse and tempo. Only such tracks are compared.
TOLERANCES = {"seconds": 0.15, "pulse": 0.03, "tempo_share": 0.01}
#: Encoding a recording again moves its pulse further.
COPY_TOLERANCES = TOLERANCES | {"pulse": 0.06}
#: The most seconds by which the lengths of the same audio can differ, with room for rounding.
LENGTH_TOLERANCE = TOLERANCES["seconds"] + 1e-6
#: The `correlation` from which two files hold the same audio, which may have been encoded again.
SAME_AUDIO = 0.95
#: The `correlation_at_best_lag` from which one file is an edit of the other.
EDITED_AUDIO = 0.7
#: Copies share a transcript only from this correlation, because other words can be sung over the same backing.
_SAME_WORDS = 0.99


def _variation(segments: Array) -> Array:
    """Chroma, (segments, parts, 12), less its mean over time, as (segments, parts * 12)."""
    flat = segments.reshape(len(segments), -1).astype(float)
    return flat - flat.mean(axis=0)


def correlation(a: PackedChroma, b: PackedChroma, method: str) -> float:
    """The correlation of two tracks' chroma when both play from the start: 1 for the same audio."""
    if a == b:
        return 1.0
    if a.segment_size != b.segment_size:
        return 0.0
    first, second = get_method(method).unpack(a).values, get_method(method).unpack(b).values
    count = min(len(first), len(second))
    first, second = _variation(first[:count]), _variation(second[:count])
    lengths = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.vdot(first, second)) / max(lengths, 1e-9)


def _cross_correlation(a: Array, b: Array) -> Array:
    """For each lag, the sum of the products of two (frames, columns) arrays where they overlap: (lags,)."""
    size = len(a) + len(b) - 1
    spectra = np.fft.rfft(a, size, axis=0) * np.fft.rfft(b[::-1], size, axis=0)
    return np.fft.irfft(spectra.sum(axis=1), size)


def correlation_at_best_lag(a: PackedChroma, b: PackedChroma, method: str) -> float:
    """Two tracks' chroma correlation at the best lag that overlaps half the shorter: high after a trim or remaster."""
    chromagrams = get_method(method).unpack(a), get_method(method).unpack(b)
    step = min(chroma.hop for chroma in chromagrams) / 2
    first, second = (_variation(chroma.pooled(step, 4 * step)) for chroma in chromagrams)
    in_first, in_second = np.ones((len(first), 1)), np.ones((len(second), 1))

    overlap = _cross_correlation(in_first, in_second)
    first_energy = _cross_correlation((first**2).sum(axis=1, keepdims=True), in_second)
    second_energy = _cross_correlation(in_first, (second**2).sum(axis=1, keepdims=True))
    correlations = _cross_correlation(first, second) / np.sqrt(np.maximum(first_energy * second_energy, 1e-9))
    return float(correlations[overlap > min(len(first), len(second)) / 2].max())


def is_edit(a: PackedChroma, b: PackedChroma, method: str) -> bool:
    """Whether two analyses are of one recording, which may have been trimmed, remastered or encoded again."""
    return a == b or correlation_at_best_lag(a, b, method) >= EDITED_AUDIO


def has_same_words(a: Analysed, b: Analysed, method: str) -> bool:
    """Whether a transcript of one analysis, with its times, holds for the other."""
    if a.row.content == b.row.content and a.row.stream != b.row.stream:  # A film's streams differ in their language.
        return False
    if abs(a.row.duration - b.row.duration) > LENGTH_TOLERANCE:
        return False
    return correlation(a.payload.packed_chroma, b.payload.packed_chroma, method) >= _SAME_WORDS
