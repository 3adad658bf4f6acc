"""Cutting audio into events (section 3), and describing each (section 5.3)."""

import os
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..codec.decoded import Decoder, mono
from ..errors import AudioError, UnusableAudioError
from ..features.pulse import rises
from ..methods import EVENT_MINUTES
from ..source import damage_in, open_container
from .auditory import BANDS, HOP, detection_function, loudness, spread_power, with_post_masking
from .resonators import Pulse, track_pulse

#: A peak of the detection function counts from this height, and from this share of the function's mean.
_LEAST_PEAK, _LEAST_SHARE = 0.015, 0.45
#: How far from a peak its attack is sought; how far before that the softest moment; and around that a zero crossing.
_ATTACK_SECONDS, _SOFTEST_SECONDS, _CROSSING_SECONDS = 0.035, 0.02, 0.005
#: Section 5.1: a beat this near an onset, as a share of the beat, moves to it.
_SNAP = 0.1
_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True)
class Event:
    """One segment, in seconds."""

    start: float
    end: float
    #: 25 Bark bands; loudness at the onset and at its peak, the peak's place, loudness at the end, and length.
    description: tuple[float, ...] = field(repr=False)


class Segmentation:
    """The events of `samples`, (samples, channels)."""

    def __init__(self, samples: Array, rate: int, warning: str | None = None) -> None:
        self.samples, self.rate, self.warning, self.seconds = samples, rate, warning, len(samples) / rate
        power = spread_power(mono(samples), rate)
        self.spectrogram = with_post_masking(power)
        self.loudness, self.detection = loudness(self.spectrogram), detection_function(power)
        cuts = [self._crossing(round(frame * HOP * rate)) for frame in self._onset_frames()]
        self._onsets = np.unique(np.array(cuts, int))
        #: Sample numbers. Before the first and after the last lie a few samples that belong to no event.
        self.cuts = self._with_ends(self._onsets)

    def _onset_frames(self) -> list[int]:
        height, attack = self.detection, rises(self.spectrogram, from_silence=True).sum(axis=1)
        around = np.pad(height, 1)
        peaks = (
            (height > around[:-2]) & (height >= around[2:]) & (height > max(_LEAST_PEAK, _LEAST_SHARE * height.mean()))
        )
        frames, reach = [], round(_ATTACK_SECONDS / HOP)
        for peak in np.flatnonzero(peaks):
            steepest = max(0, peak - reach) + attack[max(0, peak - reach) : peak + reach + 1].argmax()
            earliest = max(0, steepest - round(_SOFTEST_SECONDS / HOP))
            frames.append(int(steepest - self.loudness[earliest : steepest + 1][::-1].argmin()))
        return frames

    def _crossing(self, near: int) -> int:
        """The first sample after the upward zero crossing near `near` where all channels are closest to zero."""
        reach = round(_CROSSING_SECONDS * self.rate)
        first = int(np.clip(near - reach, 0, len(self.samples) - 2))
        around = self.samples[first : max(near + reach, first + 2)]
        mix, size = mono(around), np.abs(around).max(axis=1)
        upward = (mix[:-1] <= 0) & (mix[1:] >= 0)
        cost = (size[:-1] + size[1:]) * np.where(upward, 1, 4) + 1e-9 * np.abs(
            first + 1 + np.arange(len(upward)) - near
        )
        return first + 1 + int(cost.argmin())

    def _with_ends(self, cuts: Array) -> Array:
        margin = round(4 * _CROSSING_SECONDS * self.rate)
        inner = cuts[(cuts > margin) & (cuts < len(self.samples) - margin)]
        return np.unique([self._crossing(0), *inner, self._crossing(len(self.samples))])

    @property
    def onsets(self) -> Array:
        """Where events start, in seconds."""
        return self._onsets / self.rate

    @cached_property
    def pulse(self) -> Pulse:
        """The beat."""
        return track_pulse(self.spectrogram)

    def beat_cuts(self) -> Array:
        """As `cuts`, for beats: each moves to an onset if one is near, else to a zero crossing."""
        beats, cuts = np.rint(self.pulse.beats * self.rate).astype(int), []
        for beat, length in zip(beats, np.gradient(beats) if len(beats) > 1 else [], strict=False):
            nearest = self.cuts[np.abs(self.cuts - beat).argmin()]
            cuts.append(nearest if abs(nearest - beat) < _SNAP * length else self._crossing(beat))
        return self._with_ends(np.array(cuts, int))

    @cached_property
    def descriptions(self) -> Array:
        """(events, 30), every dimension from 0 to 1. A length of one second or more is 1."""
        rows = np.empty((len(self.cuts) - 1, BANDS + 5), np.float32)
        for row, (start, end) in zip(rows, pairwise(self.cuts / self.rate), strict=True):
            first = min(round(start / HOP), len(self.loudness) - 1)
            frames = slice(first, max(first + 1, round(end / HOP)))
            level = self.loudness[frames]
            row[:BANDS] = self.spectrogram[frames].mean(axis=0)
            row[BANDS:] = level[0], level.max(), level.argmax() / len(level), level[-1], min(end - start, 1)
        return rows

    def events(self) -> tuple[Event, ...]:
        """The events with their descriptions."""
        times, rows = np.round(self.cuts / self.rate, 4).tolist(), self.descriptions.astype(float).round(4).tolist()
        return tuple(Event(start, end, tuple(row)) for (start, end), row in zip(pairwise(times), rows, strict=True))


def segment_file(path: str | os.PathLike[str], *, rate: int | None = None, channels: int | None = None) -> Segmentation:
    """Decode a whole file, at its own `rate` and `channels` unless others are given, and segment it."""
    with closing(open_container(path)) as container:
        decoder, pieces = Decoder(container, rate, channels), list[Array]()
        for piece in decoder:
            if max(container.likely_seconds, decoder.samples / decoder.rate) > 60 * EVENT_MINUTES + 1:
                raise AudioError(
                    path, f"longer than the limit of {EVENT_MINUTES} minutes for events; split it into parts"
                )
            if pieces and piece.shape[1] != pieces[0].shape[1]:  # The layout changed midway.
                piece = np.tile(mono(piece)[:, None], pieces[0].shape[1])
            pieces.append(piece)
        warning = damage_in(container, decoder.samples / decoder.rate)
    if decoder.samples < _SHORTEST_SECONDS * decoder.rate:
        raise UnusableAudioError(path, f"too short; events need at least {_SHORTEST_SECONDS} s")
    samples = np.concatenate(pieces)
    del pieces
    return Segmentation(samples, decoder.rate, warning)
