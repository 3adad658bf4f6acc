"""New music from events (section 5). Arrays are (samples, channels)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d, map_coordinates

from ..arrays import Array
from ..codec.decoded import mono
from .auditory import HOP, RANGE_DB, auditory_spectrogram, loudness
from .segmentation import Segmentation

_FADE_SECONDS = 0.003
#: Rounds in which cross-synthesis corrects each event's level, and the most that it does in one.
_LEVELLING_ROUNDS, _MOST_DB = 3, 15
#: A gain within an event changes no faster than this, so that the source's attacks stay its own.
_SWELL_SECONDS = 0.15
#: Post-masking makes loudness trail the sound by about this many seconds.
_MASKING_LAG = 0.05
_REFINEMENTS = 5


def reordered(samples: Array, cuts: Array, order: Array) -> Array:
    """The segments between `cuts` in another `order`. No sample is changed, dropped or faded."""
    return np.concatenate([samples[: cuts[0]], *(samples[cuts[n] : cuts[n + 1]] for n in order), samples[cuts[-1] :]])


def _fitted(event: Array, length: int, rate: int) -> Array:
    """`event` at exactly `length`: cut, or continued by mirroring its last third; then faded at its end."""
    if len(event) == length:
        return event
    keep = 2 * len(event) // 3
    tail = np.pad(event[keep:], ((0, max(0, length - len(event))), (0, 0)), mode="symmetric")
    out = np.concatenate([event[:keep], tail])[:length]
    fade = min(length, round(_FADE_SECONDS * rate))
    out[length - fade :] *= np.linspace(1, 0, fade, dtype=np.float32)[:, None]
    return out


def rebuilt(target: Segmentation, events: Sequence[Array]) -> Array:
    """The target's timing, with each of its events replaced by one of `events`."""
    out = np.zeros_like(target.samples)
    for (start, end), event in zip(pairwise(target.cuts), events, strict=True):
        out[start:end] = _fitted(event, end - start, target.rate)
    return out


def _shortfall_db(samples: Array, target: Segmentation) -> Array:
    """By how much each frame is softer than the target's, beyond the usual difference."""
    shortfall = RANGE_DB * (target.loudness - loudness(auditory_spectrogram(mono(samples), target.rate)))
    return shortfall - np.median(shortfall)


def match_loudness(samples: Array, target: Segmentation) -> None:
    """Bring `samples`, in place, to the target's loudness: first each event as a whole, then its swell and decay."""
    frames = np.minimum(np.rint(target.cuts[:-1] / target.rate / HOP).astype(int), len(target.loudness) - 1)
    for _ in range(_LEVELLING_ROUNDS):  # An event masks the next, so one round is not enough.
        shortfall = _shortfall_db(samples, target)
        means = np.add.reduceat(shortfall, frames) / np.maximum(np.diff(frames, append=len(shortfall)), 1)
        for (start, end), change in zip(pairwise(target.cuts), means.clip(-_MOST_DB, _MOST_DB), strict=True):
            samples[start:end] *= 10 ** (change / 20)
    window = np.hanning(round(_SWELL_SECONDS / HOP) | 1)
    swell = convolve1d(_shortfall_db(samples, target), window / window.sum(), mode="nearest")
    gains = 10 ** (swell.clip(-_MOST_DB, _MOST_DB) / 20)
    for start, end in pairwise(target.cuts):
        samples[start:end] *= map_coordinates(
            gains, [np.arange(start, end) / target.rate / HOP + _MASKING_LAG / HOP], order=1, mode="nearest"
        )[:, None]
    samples *= min(np.abs(target.samples).max(), 1) / (np.abs(samples).max() + 1e-12)


def event_samples(source: Segmentation, number: int) -> Array:
    """One event."""
    return source.samples[source.cuts[number] : source.cuts[number + 1]]


def nearest(candidates: Array, wanted: Array) -> Array:
    """For each `wanted` description, the candidate at the least squared distance."""
    import faiss

    return faiss.knn(np.ascontiguousarray(wanted), np.ascontiguousarray(candidates), 1)[1][:, 0]


def representatives(descriptions: Array, lengths: Array, share: float) -> Array:
    """For each event, the one that stands for its cluster. Those that stand are at most `share` of the length.

    Clusters grow from the event that is worst served so far; then each moves to its most typical member.
    At least one event is kept, whatever its length.
    """
    budget, distances = share * lengths.sum(), np.full(len(lengths), np.inf)
    chosen, options = list[int](), np.flatnonzero(lengths <= max(budget, lengths.min()))
    latest = options[nearest(descriptions[options], np.average(descriptions, 0, lengths)[None].astype(np.float32))[0]]
    while True:
        chosen.append(int(latest))
        budget -= lengths[latest]
        distances = np.minimum(distances, np.square(descriptions - descriptions[latest]).sum(axis=1))
        need = np.where(lengths <= budget, distances * lengths, 0)
        if need.max() <= 0:
            break
        latest = need.argmax()
    centres = np.array(chosen)
    for _ in range(_REFINEMENTS):
        cluster = nearest(descriptions[centres], descriptions)
        for n in np.unique(cluster):
            members = np.flatnonzero(cluster == n)
            middle = np.average(descriptions[members], 0, lengths[members])
            best = members[np.square(descriptions[members] - middle).sum(axis=1).argmin()]
            if lengths[best] - lengths[centres[n]] <= max(budget, 0):
                budget, centres[n] = budget - (lengths[best] - lengths[centres[n]]), best
    return centres[nearest(descriptions[centres], descriptions)]
