"""Essentia's cover search, as in its tutorial: HPCP, binary cross-similarity and Qmax."""

import essentia.standard as es
import numpy as np

from songkin.engine.arrays import Array
from training.material.audio import waveform

_RATE = 16000
#: So many frames of 64 ms are summed into one.
_SUMMED_FRAMES = 8


def hpcp(path: str) -> Array:
    """A file's harmonic pitch class profiles, (frames, 12), each with a maximum of 1."""
    band = {"sampleRate": _RATE, "maxFrequency": 3500}
    window = es.Windowing(type="blackmanharris62")
    spectrum = es.Spectrum()
    peaks = es.SpectralPeaks(minFrequency=100, maxPeaks=100, magnitudeThreshold=1e-5, orderBy="frequency", **band)
    whiten = es.SpectralWhitening(**band)
    profile = es.HPCP(size=12, harmonics=8, minFrequency=100, **band)
    frames = []
    for frame in es.FrameGenerator(waveform(path, _RATE), frameSize=2048, hopSize=1024):
        magnitudes = spectrum(window(frame))
        frequencies, heights = peaks(magnitudes)
        frames.append(profile(frequencies, whiten(magnitudes, frequencies, heights)))
    whole_groups = np.array(frames[: len(frames) - len(frames) % _SUMMED_FRAMES])
    sums = whole_groups.reshape(-1, _SUMMED_FRAMES, 12).sum(axis=1)
    return sums / (sums.max(axis=1, keepdims=True) + 1e-9)


def similarities(query: Array, references: list[Array]) -> Array:
    """That of one `hpcp` to each of some others, (references,). Higher is more alike."""
    matrix = es.ChromaCrossSimilarity(frameStackSize=9, frameStackStride=1, binarizePercentile=0.095, oti=True)
    qmax = es.CoverSongSimilarity(disOnset=0.5, disExtension=0.5, alignmentType="serra09", distanceType="asymmetric")
    distances = [qmax(matrix(query, reference))[1] for reference in references]
    return -np.array(distances)
