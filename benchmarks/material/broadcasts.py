"""Generated broadcasts: plays of a catalogue's tracks, between speech and other music.

The manual's figures depend on the order in which the random numbers are drawn.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator

from songkin.engine.arrays import Array
from training.material.audio import filtered, speech, waveform
from training.material.data import files_of, soundtracks

from .mixes import RATE, Play, Recording, append, cached_mix, excerpt, levelled

_BROADCAST_SECONDS = 2 * 3600
#: Plays take these lengths in turn. One is cut short at the end of its track.
_PLAY_SECONDS = (5, 10, 15, 15, 20, 40, 120)
_UNCHANGED = "unchanged"
_TALKED_OVER = "speech over the start"
_RESAMPLED = "speed and pitch"
_STRETCHED = "speed alone"
_CROSSFADE_SECONDS = 2.0
#: Under speech the music has this gain, which is 8 dB down.
_DUCKED_GAIN = 0.4
#: Speech covers half of a play, but no more than this.
_LONGEST_TALK_SECONDS = 8.0
#: The topic and the voice of each text that is spoken.
_TEXTS = (("types", "en"), ("specialnames", "en+f3"), ("formatstrings", "en-us+m3"))
#: What a station does to everything: it cuts the bass and the treble, compresses hard, and limits.
_TRANSMITTER = "highpass=60,lowpass=9000,acompressor=threshold=0.04:ratio=8:attack=5:release=120:makeup=6,alimiter"


def _played(path: str, seconds: int, treatment: str, talk: Array, random: Generator) -> Array:
    """The samples of one play. A third of them start where the track's sound does, and the others anywhere."""
    whole = waveform(path, RATE)
    loud = np.flatnonzero(np.abs(whole) > 0.05 * np.abs(whole).max())
    whole = levelled(whole[loud[0] : loud[-1]])
    speed = 1.0
    if treatment in (_RESAMPLED, _STRETCHED):
        speed += random.choice([-1, 1]) * random.uniform(0.01, 0.08)
    is_from_start = random.random() < 1 / 3
    samples = whole[: round(seconds * speed * RATE)] if is_from_start else excerpt(whole, seconds * speed, random)
    if treatment == _RESAMPLED:
        return filtered(samples, RATE, f"asetrate={round(RATE * speed)},aresample={RATE}")
    if treatment == _STRETCHED:
        return filtered(samples, RATE, f"atempo={speed}")
    if treatment == _TALKED_OVER:
        voice = excerpt(talk, min(len(samples) / RATE / 2, _LONGEST_TALK_SECONDS), random)
        samples = samples * np.interp(np.arange(len(samples)), [len(voice), len(voice) + RATE / 2], [_DUCKED_GAIN, 1])
        samples[: len(voice)] += voice
    return samples


def _programme(tracks: Sequence[str], random: Generator) -> Iterator[tuple[Array, str | None, int]]:
    """Items without end: the samples of each, and for a play its track and its planned seconds.

    Two plays in three are followed by speech or by other music.
    """
    talk = levelled(np.concatenate([speech(*text, words=500, rate=RATE) for text in _TEXTS]))
    other_music: dict[str, Sequence] = {"clip": files_of("gtzan100"), "soundtrack": soundtracks()}
    plans = list(product(_PLAY_SECONDS, (_UNCHANGED, _TALKED_OVER, _RESAMPLED, _STRETCHED)))
    while True:
        for place in random.permutation(len(plans)):
            seconds, treatment = plans[place]
            path = str(random.choice(tracks))
            yield _played(path, seconds, treatment, talk, random), path, seconds
            follows = random.choice(["play", "speech", "clip", "soundtrack"], p=[1 / 3, 1 / 6, 1 / 3, 1 / 6])
            if follows == "speech":
                yield excerpt(talk, random.uniform(8, 30), random), None, 0
            elif follows in other_music:
                music = waveform(random.choice(other_music[follows]), RATE)
                yield levelled(excerpt(music, 60, random)), None, 0


def _mixed(tracks: Sequence[str], seed: int) -> tuple[list[Array], list[Play]]:
    """The pieces of a broadcast, and its log. Half of the joins are crossfades."""
    random = np.random.default_rng(seed)
    programme = _programme(tracks, random)
    mix: list[Array] = []
    log = []
    end = 0.0
    while end <= _BROADCAST_SECONDS:
        samples, path, planned_seconds = next(programme)
        start, end = append(mix, samples, _CROSSFADE_SECONDS if mix and random.random() < 0.5 else 0)
        if path:
            log.append(Play(path, start, end, planned_seconds=planned_seconds))
    return mix, log


def broadcast(tracks: Sequence[str], seed: int) -> Recording:
    """Two hours with plays of these `tracks`, as MP3 of 48 kbps."""
    return cached_mix(f"broadcast-{seed}", partial(_mixed, tracks, seed), "-af", _TRANSMITTER, "-b:a", "48k")
