"""Probes: short vectors that say where a recording may be playing a track. This module needs only numpy.

Two plays of one recording agree in their *changes*: what is left of the chroma without its mean over a few seconds.
A probe holds the lowest cosine-transform coefficients, over time, of four seconds of changes. That is short and smooth
enough to survive a change of speed. A track has a probe every half second, and a query one every few seconds.

To meet in any key without trying all twelve, two probes are each transposed so that their *root*, the pitch class that
is strongest in their harmony, becomes C.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, moving_mean, unit
from ...features.segments import BINS_PER_SEMITONE, Chromagram

#: A probe is made from segments that lie this far apart.
STEP_SECONDS = 0.5
#: It spans this many of them.
_STEPS = 8
PROBE_SECONDS = STEP_SECONDS * _STEPS
#: The cosine-transform coefficients that it keeps of each pitch class.
_COEFFICIENTS = 5
_BASIS = unit(np.cos(np.pi * np.outer(np.arange(_COEFFICIENTS), np.arange(_STEPS) + 0.5) / _STEPS)).T
#: The changes are the chroma less its moving mean over this long.
_MEAN_SECONDS = 4.0
#: A change that is shorter than this is a held chord or silence, and is not blown up to full length.
_FAINT = 0.25
#: By how many semitones a query may lie above a track, in its own tuning. A speed of 8% makes 1.4.
_NEAR_SEMITONES = (-2, -1, 0, 1, 2)
#: The vectors of a query, one for each probe and pitch, that are compared with the tracks at once. This bounds memory.
_BLOCK = 160


class Hit(NamedTuple):
    """A probe of a query, and the most similar probe of some tracks."""

    cosine: float
    track: int  #: its place among the tracks
    query_second: float  #: the middle of the probe
    track_second: float
    thirds: int  #: by how many thirds of a semitone the query lies above the track
    speed: float  #: how many times as fast as the track the probe takes the query to be


def changes(segments: Chromagram) -> Array:
    """From segments, (segments, 2, 12), to their changes, float32, of the same shape and of length 1 at most."""
    moving = segments.values - moving_mean(segments.values, round(_MEAN_SECONDS / 2 / segments.hop))
    lengths = np.sqrt(np.einsum("npk,npk->np", moving, moving))
    return moving / (np.maximum(lengths, _FAINT) * np.float32(2**0.5))[..., None]


def _coefficients(steps: Chromagram, stride: int) -> Array:
    """The cosine transform of the changes of `_STEPS` segments, every `stride`: (probes, 2, 12, coefficients)."""
    return (_windows(changes(steps), stride).reshape(-1, _STEPS) @ _BASIS).reshape(-1, 2, 12, _COEFFICIENTS)


def _profiles(steps: Chromagram, stride: int) -> Array:
    """The strength of each pitch class in the harmony of the same probes: (probes, 12)."""
    return _windows(steps.values[:, :1], stride)[:, 0] @ _BASIS[:, 0]


def _windows(values: Array, stride: int) -> Array:
    """Cut (segments, parts, 12) into a window every `stride` segments: (probes, parts, 12, `_STEPS`)."""
    padded = np.pad(values, ((0, max(0, _STEPS - len(values))), (0, 0), (0, 0)))
    return sliding_window_view(padded, _STEPS, axis=0)[::stride]


def _lowered(coefficients: Array, semitones: Array) -> Array:
    """Each probe's `coefficients`, lowered by its own `semitones`, (probes,), as vectors: (probes, dimensions)."""
    lowered = np.empty_like(coefficients)
    for shift in np.unique(semitones):
        lowered[semitones == shift] = np.roll(coefficients[semitones == shift], -shift, axis=2)
    return lowered.reshape(len(lowered), -1)


class TrackProbes:
    """The probes of some tracks, one after another. A track's probe ``n`` starts at ``n * STEP_SECONDS``."""

    def __init__(self, tracks: Sequence[Chromagram]) -> None:
        self._steps = [track.segments(STEP_SECONDS) for track in tracks]
        each = [_coefficients(steps, 1) for steps in self._steps]
        #: (tracks + 1,): the row of each track's first probe.
        self.first_rows = np.cumsum([0, *map(len, each)])
        #: float32, (probes, dimensions), of length 1.
        self.vectors = unit(np.concatenate(each).reshape(self.first_rows[-1], -1))

    @cached_property
    def roots(self) -> Array:
        """The strongest pitch class of each probe, (probes,)."""
        return np.concatenate([_profiles(steps, 1).argmax(axis=1) for steps in self._steps])

    @cached_property
    def on_c(self) -> Array:
        """The `vectors`, each transposed from its root to C."""
        return _lowered(self.vectors.reshape(-1, 2, 12, _COEFFICIENTS), self.roots)


def _local_tunings(query: Chromagram, starts: Array) -> Array:
    """The third of a semitone, from -1 to 1, in which the probes at `starts` seconds have most of their harmony."""
    assert query.fine is not None
    by_third = query.fine[:, 0].reshape(-1, 12, BINS_PER_SEMITONE).sum(axis=1)
    sums = np.cumsum(by_third, axis=0, dtype=float)
    first, last = (np.minimum((starts + end) // query.hop, len(sums) - 1).astype(int) for end in (0, PROBE_SECONDS))
    return (sums[last] - sums[first]).argmax(axis=1) - 1


class QueryProbes:
    """A query's probes, each in its own tuning and transposed to several pitches.

    Args:
        query: Its chroma.
        tuned: The same, folded in each third of a semitone from -1 to 1; or only as it is, if it has no fine chroma.
        apart: About how many seconds of a track lie between two probes.
        speed: How many times as fast as the tracks the query is taken to be.
        roots: For plays in any key, the number of pitch classes that are tried as each probe's root.
            With 0, plays are sought within `_NEAR_SEMITONES`.
    """

    def __init__(
        self, query: Chromagram, tuned: dict[int, Chromagram], apart: float, speed: float = 1.0, roots: int = 0
    ) -> None:
        stride = max(1, round(apart / STEP_SECONDS))
        # Each segment is as long as a track's would be at this speed, and passes for one.
        steps = [replace(chroma.segments(STEP_SECONDS / speed), hop=STEP_SECONDS) for chroma in tuned.values()]
        by_tuning = np.array([_coefficients(one, stride) for one in steps])
        count = by_tuning.shape[1]
        starts = np.arange(count) * stride * STEP_SECONDS / speed
        self._speed, self._any_key = speed, roots > 0
        self._middles = starts + PROBE_SECONDS / 2 / speed
        self._tunings = np.zeros(count, int) if query.fine is None else _local_tunings(query, starts)
        own = self._tunings - min(tuned), np.arange(count)
        self._semitones = np.tile(_NEAR_SEMITONES, (count, 1))
        if roots:
            profiles = np.array([_profiles(one, stride) for one in steps])[own]
            self._semitones = np.argsort(-profiles, axis=1, kind="stable")[:, :roots]
        self._vectors = unit(np.stack([_lowered(by_tuning[own], column) for column in self._semitones.T], axis=1))

    def hits(self, tracks: TrackProbes, least_cosine: float) -> list[Hit]:
        """The best hit of each probe among those of some `tracks`, if it reaches `least_cosine`."""
        stored = tracks.on_c if self._any_key else tracks.vectors
        together = _BLOCK // self._vectors.shape[1]
        hits = []
        for first in range(0, len(self._vectors), together):
            block = self._vectors[first : first + together]
            cosines = (block.reshape(-1, stored.shape[1]) @ stored.T).reshape(len(block), -1)
            for probe, place in enumerate(cosines.argmax(axis=1).tolist(), first):
                cosine = float(cosines[probe - first, place])
                if cosine >= least_cosine:
                    hits.append(self._hit(probe, cosine, tracks, *divmod(place, len(stored))))
        return hits

    def _hit(self, probe: int, cosine: float, tracks: TrackProbes, pitch: int, row: int) -> Hit:
        """The hit of a `probe`, at its `pitch`-th transposition, on a `row` of the tracks' probes."""
        track = bisect_right(tracks.first_rows, row) - 1
        track_second = (row - tracks.first_rows[track]) * STEP_SECONDS + PROBE_SECONDS / 2
        semitones = self._semitones[probe, pitch]
        if self._any_key:
            semitones = (semitones - tracks.roots[row] + 6) % 12 - 6
        thirds = int(BINS_PER_SEMITONE * semitones + self._tunings[probe])
        return Hit(cosine, track, self._middles[probe], track_second, thirds, self._speed)
