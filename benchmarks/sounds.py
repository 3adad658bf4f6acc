"""Sounds that are no songs, and so must match nothing: noise, applause, speech, drones and drum loops."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
from common import derived, waveform
from scipy.signal import lfilter

from songkin.engine.arrays import Array
from songkin.engine.synth import GROOVES, RATE, Style, render, tone

_SAMPLES = 120 * RATE


def _noise(seed: int) -> Array:
    """From white to dull."""
    smoothing = (0, 0.9, 0.99)[seed]
    return lfilter([1], [1, -smoothing], np.random.default_rng(seed).normal(size=_SAMPLES))


def _applause(seed: int) -> Array:
    """Thirty pairs of hands, each with its own pace and resonance, swelling and fading."""
    random, time = np.random.default_rng(seed), np.arange(400) / RATE
    crowd = np.zeros(_SAMPLES)
    for _ in range(30):
        moments = np.cumsum(random.normal(random.uniform(0.2, 0.35), 0.02, 700) * RATE).astype(int)
        claps = np.bincount(moments[moments < _SAMPLES], minlength=_SAMPLES)
        ring = np.sin(2 * np.pi * random.uniform(600, 2200) * time) + random.normal(size=len(time))
        crowd += np.convolve(claps, ring * np.exp(-300 * time))[:_SAMPLES]
    return crowd * (1.2 + np.sin(np.arange(_SAMPLES) / RATE / (3 + seed)))


def _speech(number: int) -> Array:
    """A voice reads a page of Python's own help. The first two are one voice, and so have one intonation."""
    if not shutil.which("espeak-ng"):
        sys.exit("the speech comes from espeak-ng; install it")
    topic, voice = (("objects", "en"), ("naming", "en"), ("exceptions", "en+f3"))[number]
    text = " ".join(re.findall(r"[A-Za-z]+[,.]?", topics[topic])[:300])
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["espeak-ng", "-v", voice, "-w", Path(folder, "a.wav"), text], check=True)
        return waveform(Path(folder, "a.wav"), RATE)


def _drone(number: int) -> Array:
    """Open fifths, struck again every few seconds."""
    root, seconds, timbre = ((43, 10, "organ"), (48, 10, "organ"), (50, 6, "strings"), (45, 4, "reed"))[number]
    return np.tile(sum(tone(root + step, seconds, timbre) for step in (0, 7, 12)), 120 // seconds)


def _drums(groove: str, tempo: int) -> Array:
    return render(None, Style(tempo=tempo, groove=groove, form="A" * 6))


def sounds() -> dict[str, str]:
    """Each file, with its kind."""
    makers: dict[tuple[str, object], Callable[[], Array]] = {}
    for kind, make, count in (
        ("noise", _noise, 3),
        ("applause", _applause, 3),
        ("speech", _speech, 3),
        ("drone", _drone, 4),
    ):
        makers |= {(kind, number): partial(make, number) for number in range(count)}
    for groove in GROOVES:
        makers |= {(f"{groove} drums", tempo): partial(_drums, groove, tempo) for tempo in (100, 126)}

    def scaled(make: Callable[[], Array]) -> list[Array]:
        samples = make()
        return [0.8 * samples / np.abs(samples).max()]

    return {
        str(derived(f"sounds/{kind}-{variant}.flac", partial(scaled, make), RATE)): kind
        for (kind, variant), make in makers.items()
    }
