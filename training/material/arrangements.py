"""Songs whose melody is known: a tune, played or sung, over a band that is drawn at random.

`rendered_tunes` arranges the MIDI melodies of `hums`, as targets for hummed queries. `practice_song` and
`practice_hymn` make up their own tunes, for fitting the melody tracker.

`notes` are (notes, 3): the start and end of each in seconds, and its MIDI pitch. `tuning` is an offset in semitones.
The audio, and so the fitted weights, depends on the order in which the random numbers are drawn.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve

from songkin.engine.arrays import Array
from songkin.engine.melody.midi import melody_notes

from .audio import cached_audio, waveform
from .data import CACHE, dataset, in_threads, soundtracks
from .midi import CLOSED_HI_HAT, DRUM_CHANNEL, KICK, MAJOR_SCALE, SNARE, note, render, scale_pitch, set_up
from .singer import RATE, sung

#: The triads on the first six degrees of a major scale, (6, 3), in semitones above the tonic.
_TRIADS = MAJOR_SCALE.take(np.add.outer(range(6), (0, 2, 4)), mode="wrap")
#: What is added to the fit of each, so that I, IV and V are the commonest.
_TRIAD_PRIORS = np.array([0.2, 0.0, -0.1, 0.1, 0.15, 0.0])
#: General MIDI's programs for each role: keyboards, mallets, guitars, strings, voices, brass, reeds, flutes and synths.
_LEAD_PROGRAMS = (0, 4, 11, 21, 22, 24, 26, 29, 40, 42, 48, 52, 53, 54, 56, 57, 60, 65, 66, 68, 71, 73, 75, 80, 81, 85)
_CHORD_PROGRAMS = (0, 1, 4, 5, 16, 18, 19, 24, 25, 27, 30, 46, 48, 49, 50, 52, 61, 88, 89)
_HYMN_PROGRAMS = (0, 0, 0, 0, 1, 4, 16, 19, 19, 20, 24, 25, 48, 49, 52, 53, 56, 60, 61, 71)
_BASS_PROGRAMS = (32, 33, 34, 35, 38, 43, 58)
_BASS_CHANNEL = 2
_INTRODUCTION_BEATS = 8
_TUNE_SECONDS = 60
_PRACTICE_SECONDS = 15
#: A made-up tune draws the beats of its notes from one of these, and its steps on the scale from the next.
_NOTE_BEATS = ((0.25, 0.5, 0.5, 0.5, 1), (0.5, 0.5, 1, 1, 2), (1, 1, 1, 2, 0.5))
_SCALE_STEPS = (-4, -2, -2, -1, -1, -1, 0, 0, 0, 1, 1, 1, 2, 2, 3)


class Song(NamedTuple):
    """A mix, and its melody."""

    samples: Array  #: at `RATE`
    notes: Array  #: with the tuning in their pitches


def _seconds(notes: Array) -> float:
    """The length of a song, which rings on for a second after its last note."""
    return notes[-1, 1] + 1


def _transposed(notes: Array, semitones: float) -> Array:
    return np.add(notes, (0, 0, semitones))


def _pitch_class_shares(notes: Array, start: float, stop: float) -> Array:
    """The share of the time from `start` to `stop` that each pitch class sounds for: (12,)."""
    overlaps = np.maximum(0, np.minimum(notes[:, 1], stop) - np.maximum(notes[:, 0], start))
    return np.bincount(notes[:, 2].astype(int) % 12, overlaps, 12) / (stop - start)


def _tonic(notes: Array) -> int:
    """The major key whose scale holds most of the `notes`. Its tonic triad counts twice."""
    shares = _pitch_class_shares(notes, 0, notes[-1, 1])
    counted = np.r_[MAJOR_SCALE, _TRIADS[0]]
    return int(np.argmax([np.roll(shares, -tonic)[counted].sum() for tonic in range(12)]))


def _band(notes: Array, beat_seconds: float, tuning: float, random: Generator) -> Array:
    """An accompaniment whose chords fit the `notes`: one or two chordal parts, mostly with bass and drums."""
    tonic = _tonic(notes)
    # The lowest pitch of each chordal part, and the beats of each of its notes.
    parts = [(random.integers(48, 62), random.choice((0.5, 1, 2, 2))) for _ in range(random.integers(1, 3))]
    messages = set_up(_BASS_CHANNEL, random.choice(_BASS_PROGRAMS), tuning)
    for channel in range(len(parts)):
        messages += set_up(channel, random.choice(_CHORD_PROGRAMS), tuning)
    has_bass = random.random() < 0.85
    has_drums = random.random() < 0.65
    chord_beats = random.choice((2, 2, 4))

    for chord_start in np.arange(0, _seconds(notes) - 1, chord_beats * beat_seconds):
        shares = np.roll(_pitch_class_shares(notes, chord_start, chord_start + chord_beats * beat_seconds), -tonic)
        triad = tonic + _TRIADS[np.argmax(shares[_TRIADS].sum(axis=1) + _TRIAD_PRIORS + random.normal(0, 0.12, 6))]
        for channel, (lowest, beats) in enumerate(parts):
            chord = np.sort(lowest + (triad - lowest) % 12)
            for step, start in enumerate(chord_start + beat_seconds * np.arange(0, chord_beats, beats)):
                arpeggio = [chord[(0, 1, 2, 1)[step % 4]]]
                for pitch in chord if beats >= 1 else arpeggio:
                    messages += note(channel, start, start + 0.95 * beats * beat_seconds, pitch, random.uniform(65, 90))
        for beat, start in enumerate(chord_start + beat_seconds * np.arange(chord_beats)):
            if has_bass:
                root_or_fifth = random.choice(triad[[0, 0, 0, 2]])
                messages += note(_BASS_CHANNEL, start, start + 0.9 * beat_seconds, 36 + root_or_fifth % 12, 85)
            if has_drums:
                off_beat = start + 0.5 * beat_seconds
                for drum, time in (
                    (SNARE if beat % 2 else KICK, start),
                    (CLOSED_HI_HAT, start),
                    (CLOSED_HI_HAT, off_beat),
                ):
                    messages += note(DRUM_CHANNEL, time, time + 0.1, drum, random.uniform(70, 100))
    return render(messages, _seconds(notes), RATE)


def _played(notes: Array, tuning: float, random: Generator) -> Array:
    """The `notes` on one instrument."""
    messages = set_up(0, random.choice(_LEAD_PROGRAMS), tuning)
    held_share = random.uniform(0.8, 0.98)
    for start, end, pitch in notes:
        messages += note(0, start, start + held_share * (end - start), pitch, random.uniform(75, 105))
    return render(messages, _seconds(notes), RATE)


def _with_reverberation(samples: Array, random: Generator) -> Array:
    response = random.normal(size=RATE) * np.exp(-np.arange(RATE) / RATE * random.uniform(4, 12))
    response *= random.uniform(0.1, 0.7) / np.linalg.norm(response)
    return samples + fftconvolve(samples, response)[: len(samples)]


def _in_four_parts(notes: Array, random: Generator) -> Song:
    """The `notes` on top of chords on the same instrument, as a hymn is played."""
    tuning = random.uniform(-0.3, 0.3)
    triads = _tonic(notes) + _TRIADS
    messages = set_up(0, random.choice(_HYMN_PROGRAMS), tuning)
    extra_velocity = random.uniform(0, 20)
    held_share = random.choice((0.95, 0.95, 1.5))  # A pedal lets notes overlap.
    for start, end, pitch in notes:
        seconds = held_share * (end - start)
        messages += note(0, start, start + seconds, pitch, random.uniform(65, 85) + extra_velocity)
        if end - start > 0.3 or random.random() < 0.5:  # Only half of the quick notes get a chord.
            has_pitch = ((triads - pitch) % 12 == 0).any(axis=1)
            triad = triads[np.argmax(has_pitch + _TRIAD_PRIORS + random.normal(0, 0.15, 6))]
            low, middle, high = np.sort(pitch - 2 - (pitch - 2 - triad) % 12)  # In the octave under the melody.
            bass = 40 + (triad[random.choice((0, 0, 0, 1, 2))] - 40) % 12
            chord = [high, middle - random.choice((0, 12)), bass] + [low] * random.integers(2)
            for chord_pitch in chord:
                messages += note(0, start, start + max(seconds, 0.3), chord_pitch, random.uniform(60, 80))
    samples = _with_reverberation(render(messages, _seconds(notes), RATE), random)
    return Song(samples, _transposed(notes, tuning))


def _mixed(lead: Array, backing: Array, decibels: float) -> Array:
    """The `lead`, this many `decibels` above the `backing` while it sounds, with a peak under full scale."""
    sounding = lead[np.abs(lead) > 0.02 * np.abs(lead).max()]
    lead_rms = np.sqrt(np.mean(sounding**2))
    mix = np.resize(backing, len(lead)) / (backing.std() + 1e-9) + lead / lead_rms * 10 ** (decibels / 20)
    return (0.9 * mix / np.abs(mix).max()).astype(np.float32)


def _arranged(notes: Array, beat_seconds: float, random: Generator, backing: Array | None = None) -> Song:
    """The `notes` in a random key and tuning: sung over a given `backing`, or else sung or played over a band."""
    is_sung = backing is not None or random.random() < 0.5
    tuning = random.uniform(-0.3, 0.3)
    mean_pitch = random.uniform(53, 72) if is_sung else random.uniform(62, 77)
    notes = _transposed(notes, round(mean_pitch - notes[:, 2].mean()))
    lead = _with_reverberation(sung(notes, tuning, random), random) if is_sung else _played(notes, tuning, random)
    if backing is None:
        backing = _band(notes, beat_seconds, tuning, random)
    return Song(_mixed(lead, backing, random.uniform(-5, 4)), _transposed(notes, tuning))


def _arranged_tune(path: Path) -> Array:
    """A MIDI melody at a random tempo, after an introduction, and repeated for `_TUNE_SECONDS`."""
    random = np.random.default_rng(int(path.stem))
    verse = melody_notes(path)
    verse[:, :2] = (verse[:, :2] - verse[0, 0]) * random.uniform(0.8, 1.2)
    # The beat is the usual note's length, halved or doubled to lie near half a second.
    beat_seconds = np.median(np.diff(verse[:, 0]))
    beat_seconds *= 2 ** np.round(np.log2(0.5 / beat_seconds))
    verse_bars = np.ceil(verse[-1, 1] / beat_seconds / 4)
    verse_starts = _INTRODUCTION_BEATS * beat_seconds + np.arange(0, _TUNE_SECONDS, verse_bars * 4 * beat_seconds)
    notes = np.concatenate([np.add(verse, (start, start, 0)) for start in verse_starts])
    return _arranged(notes[notes[:, 1] < _TUNE_SECONDS], beat_seconds, random).samples


def rendered_tunes() -> Path:
    """Render each MIDI melody of `hums` as ``TUNE/rendered.mp3``, and return the folder of them all."""

    def render_tune(path: Path) -> None:
        cached_audio(f"tunes/{path.stem}/rendered.mp3", partial(_arranged_tune, path), RATE, kbps=32)

    in_threads(render_tune, dataset("hums").glob("midi/*.mid"))
    return CACHE / "tunes"


def _made_up_tune(beat_seconds: float, random: Generator) -> Array:
    """The notes of a random walk on a major scale. Each phrase ends on a long note, and most have a rest after it."""
    notes = []
    degree = 3
    now = beat_seconds * random.choice((0, 2, 4))
    note_beats = _NOTE_BEATS[random.integers(len(_NOTE_BEATS))]
    while now < _PRACTICE_SECONDS:
        for beats in (*random.choice(note_beats, random.integers(4, 12)), random.choice((1, 2, 3))):
            degree = np.clip(degree + random.choice(_SCALE_STEPS), -2, 8)
            notes.append((now, now + beats * beat_seconds, 60 + scale_pitch(degree)))
            now += beats * beat_seconds
        now = beat_seconds * (np.ceil(now / beat_seconds) + random.choice((0, 0, 1, 1, 2, 4)))
    return np.array(notes)


def practice_song(number: int) -> Song:
    """A made-up tune over a band. Every third is sung over a passage of real instrumental music instead."""
    random = np.random.default_rng((1, number))
    beat_seconds = 60 / random.uniform(70, 150)
    notes = _made_up_tune(beat_seconds, random)
    if number % 3:
        return _arranged(notes, beat_seconds, random)
    files = soundtracks()
    opening = waveform(files[random.integers(len(files))], RATE, seconds=70)
    return _arranged(notes, beat_seconds, random, backing=opening[-round(_seconds(notes) * RATE) :])


def practice_hymn(number: int) -> Song:
    """A made-up tune in four parts."""
    random = np.random.default_rng((1, number))
    notes = _made_up_tune(60 / random.uniform(70, 150), random)
    return _in_four_parts(_transposed(notes, int(random.integers(-1, 10))), random)
