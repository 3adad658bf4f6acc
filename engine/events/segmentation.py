"""Dividing audio into events (Jehan 2004, section 3), and describing each (section 5.3).

An *onset* is where a sound starts. The *boundaries* are the onsets together with the two ends of the audio, and an
*event* runs from one boundary to the next. Boundaries are sample numbers at zero crossings, so that events can be
joined in any order without a click.

An onset is found in three steps. It starts as a peak of the detection function. It moves back to the softest moment
before the attack, so that the event keeps its attack. And it moves to the nearest good zero crossing.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Array, rises
from ..codec.decoder import Decoder, mono
from ..errors import AudioError, PathLike, UnusableAudioError
from ..limits import EVENT_MINUTES
from ..source import damage_in, open_container
from .auditory import HOP, detection_function, loudness, spread_power, with_post_masking
from .resonators import Pulse, track_pulse

#: A peak of the detection function counts from this height, and from this share of the function's mean.
_MIN_PEAK_HEIGHT = 0.015
_MIN_PEAK_SHARE = 0.45
#: How far on either side of a peak its attack is sought.
_ATTACK_SECONDS = 0.035
#: How far before the attack the softest moment is sought. Section 3 finds it usually within 20 ms.
_BACKTRACK_SECONDS = 0.02
#: How far on either side of that moment a zero crossing is sought.
_CROSSING_SECONDS = 0.005
#: A boundary where the waveform does not cross zero upward must be this many times closer to zero to win.
_NO_CROSSING_PENALTY = 4
#: The cost of each sample of distance. It is so small that it only breaks ties, as in silence.
_DISTANCE_COST = 1e-9
#: An onset this near an end of the audio makes no boundary of its own.
_END_MARGIN_SECONDS = 4 * _CROSSING_SECONDS
#: Section 5.1: a beat this near an onset, as a share of the beat, moves to it.
_SNAP_SHARE = 0.1

_SHORTEST_SECONDS = 0.5


@dataclass(frozen=True)
class Event:
    """One sound, such as a note or a drum stroke, from just before its attack to the start of the next.

    Attributes:
        start: In seconds.
        end: In seconds. It is the start of the next event.
        description: The 30 numbers of Jehan (2004, section 5.3), each from 0 to 1. The first 25 are the mean levels
            of the Bark bands. Then come the loudness at the onset and at its peak, the time of that peak as a share
            of the event, the loudness at the end, and the length in seconds, up to 1.

    Example:
        >>> from songkin.engine import analyze
        >>> event = analyze("drums.m4a", events=True).events[4]
        >>> round(event.end - event.start, 1), len(event.description)
        (0.2, 30)
    """

    start: float
    end: float
    description: tuple[float, ...] = field(repr=False)


def _pick_peaks(detection: Array) -> Array:
    """Return the frames, (peaks,), at which the detection function, (frames,), has a high enough local maximum."""
    is_peak = (np.diff(detection, prepend=0) > 0) & (np.diff(detection, append=0) <= 0)
    return np.flatnonzero(is_peak & (detection > max(_MIN_PEAK_HEIGHT, _MIN_PEAK_SHARE * detection.mean())))


def _backtrack(peak: int, flux: Array, envelope: Array) -> int:
    """Return the softest frame before the attack near frame `peak`, so that an event keeps its whole attack.

    `flux` is the rise in level summed over the bands, and `envelope` is the loudness. Both are (frames,).
    """
    reach = round(_ATTACK_SECONDS / HOP)
    first = max(0, peak - reach)
    attack = first + int(flux[first : peak + reach + 1].argmax())

    earliest = max(0, attack - round(_BACKTRACK_SECONDS / HOP))
    backwards = envelope[earliest : attack + 1][::-1]  # Of equally soft frames, the latest wins.
    return attack - int(backwards.argmin())


class Segmentation:
    """The events of a waveform, with what they were found in.

    Attributes:
        samples: The waveform, (samples, channels).
        rate: Its sample rate, in hertz.
        warning: What was wrong with the file that it came from, or None.
        spectrogram: The auditory spectrogram of its mono mix, (frames, `BANDS`), from 0 to 1.
        loudness: (frames,), from 0 to 1.
        onsets: The times of the onsets in seconds, (onsets,).
        boundaries: Rising sample numbers, (events + 1,). Before the first and after the last lie a few samples
            that belong to no event.
        waveforms: The samples of each event, as views of (samples, channels). There is at least one.
    """

    def __init__(self, samples: Array, rate: int, warning: str | None = None) -> None:
        self.samples = samples
        self.rate = rate
        self.warning = warning

        power = spread_power(mono(samples), rate)
        self.spectrogram = with_post_masking(power)
        self.loudness = loudness(self.spectrogram)

        flux = rises(self.spectrogram, from_silence=True).sum(axis=1)
        frames = [_backtrack(int(peak), flux, self.loudness) for peak in _pick_peaks(detection_function(power))]
        onset_samples = np.unique([self._zero_crossing(round(frame * HOP * rate)) for frame in frames])
        self.onsets = onset_samples / rate
        self.boundaries = self._with_ends(onset_samples)
        self.waveforms = np.split(samples, self.boundaries)[1:-1]

    def _zero_crossing(self, near: int) -> int:
        """Return the first sample after the upward zero crossing, close to sample `near`, that is best to cut at.

        That is the one where all channels are closest to zero. A place that does not cross upward may serve
        if it is much closer still.
        """
        reach = round(_CROSSING_SECONDS * self.rate)
        first = int(np.clip(near - reach, 0, len(self.samples) - 2))
        excerpt = self.samples[first : max(near + reach, first + 2)]
        # Each candidate is judged by its own sample and the one before.
        candidates = first + np.arange(1, len(excerpt))

        mix = mono(excerpt)
        crosses_upward = (mix[:-1] <= 0) & (mix[1:] >= 0)
        magnitudes = np.abs(excerpt).max(axis=1)
        costs = (magnitudes[:-1] + magnitudes[1:]) * np.where(crosses_upward, 1, _NO_CROSSING_PENALTY)
        costs += _DISTANCE_COST * np.abs(candidates - near)
        return int(candidates[costs.argmin()])

    def _with_ends(self, positions: Array) -> Array:
        """Make boundaries of sample `positions`: drop those near an end, and add a zero crossing at each end."""
        margin = round(_END_MARGIN_SECONDS * self.rate)
        inner = positions[(positions > margin) & (positions < len(self.samples) - margin)]
        return np.unique([self._zero_crossing(0), *inner, self._zero_crossing(len(self.samples))])

    @cached_property
    def pulse(self) -> Pulse:
        """The beats, as the comb resonators track them."""
        return track_pulse(self.spectrogram)

    def beat_boundaries(self) -> Array:
        """Return sample numbers like `boundaries`, (segments + 1,), for segments one beat long (section 5.1).

        Each beat moves to an event's boundary if one is near, and otherwise to a zero crossing.
        """
        beats = np.rint(self.pulse.beats * self.rate).astype(int)
        positions = []
        if len(beats) > 1:
            for beat, period in zip(beats, np.gradient(beats), strict=True):
                nearest = self.boundaries[np.abs(self.boundaries - beat).argmin()]
                is_near = abs(nearest - beat) < _SNAP_SHARE * period
                positions.append(nearest if is_near else self._zero_crossing(beat))
        return self._with_ends(np.array(positions, int))

    @cached_property
    def descriptions(self) -> Array:
        """The `Event.description` of every event, as float32, (events, 30)."""
        descriptions = []
        for start, end in pairwise(self.boundaries / self.rate):
            first_frame = min(round(start / HOP), len(self.loudness) - 1)
            frames = slice(first_frame, max(first_frame + 1, round(end / HOP)))
            envelope = self.loudness[frames]
            peak_position = envelope.argmax() / len(envelope)
            bands = self.spectrogram[frames].mean(axis=0)
            descriptions.append([*bands, envelope[0], envelope.max(), peak_position, envelope[-1], min(end - start, 1)])
        return np.array(descriptions, np.float32)

    def events(self) -> tuple[Event, ...]:
        """Return the events, with all numbers rounded to four decimals."""
        times = np.round(self.boundaries / self.rate, 4).tolist()
        descriptions = map(tuple, self.descriptions.astype(float).round(4).tolist())
        return tuple(map(Event, times, times[1:], descriptions))


def segment_file(path: PathLike, *, rate: int | None = None, channels: int | None = None) -> Segmentation:
    """Decode a whole file into memory, at its own `rate` and `channels` unless others are given, and segment it.

    Raises:
        AudioError: The file cannot be read, or is longer than `EVENT_MINUTES`.
        UnusableAudioError: It is shorter than half a second.
    """
    pieces: list[Array] = []
    with open_container(path) as container:
        decoder = Decoder(container, rate, channels)
        for piece in decoder:
            expected_seconds = max(container.likely_seconds, decoder.samples / decoder.rate)
            if expected_seconds > 60 * EVENT_MINUTES + 1:
                reason = f"longer than the limit of {EVENT_MINUTES} minutes for events; split it into parts"
                raise AudioError(path, reason)
            if pieces and piece.shape[1] != pieces[0].shape[1]:
                # The layout changed midway, so the mix goes to each of the channels that the file began with.
                piece = np.tile(mono(piece)[:, None], pieces[0].shape[1])
            pieces.append(piece)
        warning = damage_in(container, decoder.samples / decoder.rate)
    if decoder.samples < _SHORTEST_SECONDS * decoder.rate:
        raise UnusableAudioError(path, f"too short; events need at least {_SHORTEST_SECONDS} s")
    samples = np.concatenate(pieces)
    pieces.clear()  # Or a long file would be held twice.
    return Segmentation(samples, decoder.rate, warning)
