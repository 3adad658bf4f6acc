"""Sounds that are no songs, and so must match nothing: noise, applause, speech, drones and drum loops."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter

from songkin.engine.arrays import Array
from songkin.engine.synth import GROOVES, RATE, Style, render, tone

from .audio import cached_audio, speech

_SECONDS = 120
_SAMPLES = _SECONDS * RATE
#: The poles of the low-pass filters that turn white noise into duller kinds.
_NOISE_POLES = (0, 0.9, 0.99)
#: The topic and the voice of each text. The first two are in one voice, and so have the same intonation.
_TEXTS = (("objects", "en"), ("naming", "en"), ("exceptions", "en+f3"))
#: The lowest MIDI note of each drone, the seconds after which it is struck again, and its timbre.
_DRONES = ((43, 10, "organ"), (48, 10, "organ"), (50, 6, "strings"), (45, 4, "reed"))
_DRUM_TEMPI_BPM = (100, 126)


def _noise(number: int) -> Array:
    white = np.random.default_rng(number).normal(size=_SAMPLES)
    return lfilter([1], [1, -_NOISE_POLES[number]], white)


def _applause(number: int) -> Array:
    """Thirty people clap, each at their own pace and with their own resonance. The whole swells and fades."""
    random = np.random.default_rng(number)
    clap_time = np.arange(400) / RATE
    crowd = np.zeros(_SAMPLES)
    for _ in range(30):
        intervals = random.normal(random.uniform(0.2, 0.35), 0.02, 700)
        starts = np.cumsum(intervals * RATE).astype(int)
        impulses = np.bincount(starts[starts < _SAMPLES], minlength=_SAMPLES)
        clap = np.sin(2 * np.pi * random.uniform(600, 2200) * clap_time) + random.normal(size=len(clap_time))
        crowd += np.convolve(impulses, clap * np.exp(-300 * clap_time))[:_SAMPLES]
    return crowd * (1.2 + np.sin(np.arange(_SAMPLES) / RATE / (3 + number)))


def _speech(number: int) -> Array:
    return speech(*_TEXTS[number], words=300, rate=RATE)


def _drone(number: int) -> Array:
    """A root with its fifth and its octave."""
    root, seconds, timbre = _DRONES[number]
    chord = sum(tone(root + interval, seconds, timbre) for interval in (0, 7, 12))
    return np.tile(chord, _SECONDS // seconds)


def _drums(groove: str, tempo: int) -> Array:
    return render(None, Style(tempo=tempo, groove=groove, form="A" * 6))


def _normalised(make: Callable[[int], Array], variant: int) -> Array:
    samples = make(variant)
    return 0.8 * samples / np.abs(samples).max()


@cache
def sounds() -> dict[str, str]:
    """The kind of each sound, by its file."""
    kinds: list[tuple[str, Callable[[int], Array], Sequence[int]]] = [
        ("noise", _noise, range(len(_NOISE_POLES))),
        ("applause", _applause, range(3)),
        ("speech", _speech, range(len(_TEXTS))),
        ("drone", _drone, range(len(_DRONES))),
        *((f"{groove} drums", partial(_drums, groove), _DRUM_TEMPI_BPM) for groove in GROOVES),
    ]
    files = {}
    for kind, make, variants in kinds:
        for variant in variants:
            path = cached_audio(f"sounds/{kind}-{variant}.flac", partial(_normalised, make, variant), RATE)
            files[str(path)] = kind
    return files
