"""Generated DJ sets: ten plays in a row, changed in speed, in pitch or in both.

The manual's figures depend on the order in which the random numbers are drawn.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from songkin.engine.arrays import Array
from training.material.audio import filtered, waveform
from training.material.data import covers_list, files_of

from .mixes import RATE, Play, Recording, append, cached_mix, excerpt, levelled

_PLAYS = 10
#: So many of them are of songs that the catalogue lacks.
_UNKNOWN_PLAYS = 2
_PLAY_SECONDS_RANGE = (20, 60)
_CROSSFADE_SECONDS_RANGE = (2, 6)
_SPEEDS = (0.8, 0.88, 1.12, 1.25)
_SEMITONES = (-5, -3, 3, 5)


class _Change(NamedTuple):
    """What a deck does to a track: the ratios of the speed and of the frequencies to the track's own."""

    speed: float
    pitch: float


def _unknown_songs() -> list[str]:
    return files_of("pop")[::5]


def known_songs() -> list[str]:
    """The tracks of the catalogue that the sets are scanned against."""
    return sorted(set(files_of("pop")) - set(_unknown_songs())) + covers_list(2)


def _random_change(random: Generator, is_independent: bool) -> _Change:
    """Any speed with any pitch if it `is_independent`. Else both alike, as on a turntable, or one of them alone."""
    speed = random.uniform(min(_SPEEDS), max(_SPEEDS))
    pitch = 2 ** (random.uniform(min(_SEMITONES), max(_SEMITONES)) / 12)
    if is_independent:
        return _Change(speed, pitch)
    return [_Change(speed, speed), _Change(speed, 1), _Change(1, pitch)][random.integers(3)]


def _plans(random: Generator) -> list[list[_Change]]:
    """The change of each play in each of 16 sets. Twelve have one change throughout."""
    throughout = [_Change(speed, speed) for speed in _SPEEDS]
    throughout += [_Change(speed, 1) for speed in _SPEEDS]
    throughout += [_Change(1, 2 ** (semitones / 12)) for semitones in _SEMITONES]
    plans = [[change] * _PLAYS for change in throughout]
    for is_independent in (False, False, True, True):
        plans.append([_random_change(random, is_independent) for _ in range(_PLAYS)])
    return plans


def _played(path: str, change: _Change, random: Generator) -> Array:
    samples = excerpt(waveform(path, RATE), random.uniform(*_PLAY_SECONDS_RANGE) * change.speed, random)
    filters = f"asetrate={round(RATE * change.pitch)},aresample={RATE}"
    if change.speed != change.pitch:
        filters += f",atempo={change.speed / change.pitch}"
    return levelled(filtered(samples, RATE, filters))


def _mixed(changes: Sequence[_Change], random: Generator) -> tuple[list[Array], list[Play]]:
    """The pieces of a set, and its log. Half of the joins are crossfades."""
    known = random.choice(known_songs(), _PLAYS - _UNKNOWN_PLAYS, replace=False)
    unknown = random.choice(_unknown_songs(), _UNKNOWN_PLAYS, replace=False)
    mix: list[Array] = []
    log = []
    for path, change in zip(random.permutation([*known, *unknown]), changes, strict=True):
        samples = _played(path, change, random)
        fade_seconds = random.uniform(*_CROSSFADE_SECONDS_RANGE) if mix and random.random() < 0.5 else 0
        start, end = append(mix, samples, fade_seconds)
        if path in known:
            log.append(Play(path, start, end, fade_seconds))
    return mix, log


def dj_sets(seed: int) -> list[Recording]:
    """Sixteen sets, as MP3 of 64 kbps."""
    sets = []
    for number, changes in enumerate(_plans(np.random.default_rng(seed))):
        make = partial(_mixed, changes, np.random.default_rng([seed, number]))
        sets.append(cached_mix(f"dj-set-{seed}-{number}", make, "-b:a", "64k"))
    return sets
