"""Rhythm classification and invariance: ``python benchmarks/rhythm.py [--write]``."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
import rendered
from common import dataset, derived, in_threads, publish, waveform

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.codec.encode import audio_frames
from songkin.index import evaluate_rhythm

_RATE = 22050


def experiments() -> None:
    """The paper's two experiments."""
    rows = []
    for name, data in (("ballroom57", dataset("ballroom57")), ("groove", rendered.groove())):
        for method in ("default", "marchand", "holzapfel"):
            s = evaluate_rhythm(data, method=method)
            rows.append(
                [
                    name,
                    f"`{method}`",
                    f"{s.accuracy:.1%}",
                    f"{s.accuracy_other_tempi:.1%}",
                    f"{s.mrr:.3f}",
                    f"{s.map:.3f}",
                ]
            )
    publish("rhythm.md", "experiments", ["Set", "Method", "Experiment 1", "Experiment 2", "MRR", "MAP"], rows)


def _stretched(path: Path, speed: float) -> list[Array]:
    """At another tempo and the same pitch, through FFmpeg's ``atempo``."""
    graph, pieces = av.filter.Graph(), []
    source = graph.add_abuffer(format="flt", sample_rate=_RATE, layout="mono")
    graph.link_nodes(source, graph.add("atempo", str(speed)), graph.add("abuffersink")).configure()
    for frame in (*audio_frames([waveform(path, _RATE)], _RATE), None):
        graph.push(frame)
    with suppress(EOFError):
        while True:
            pieces.append(graph.pull().to_ndarray()[0])
    return pieces


def invariance() -> None:
    """How often a changed clip of gtzan100 has its original as the nearest pattern."""
    clips = sorted(dataset("gtzan100").glob("*/*.m4a"))
    changes = {
        "15% slower, same pitch": ("slow.wav", _RATE, 0, lambda path: _stretched(path, 0.85)),
        "15% faster, same pitch": ("fast.wav", _RATE, 0, lambda path: _stretched(path, 1.15)),
        "15% slower, like a tape": ("tape-slow.wav", _RATE, 0, lambda path: [waveform(path, round(_RATE / 0.85))]),
        "15% faster, like a tape": ("tape-fast.wav", _RATE, 0, lambda path: [waveform(path, round(_RATE / 1.15))]),
        "MP3, 22.05 kHz, 48 kbps": ("22.mp3", _RATE, 48, lambda path: [waveform(path, _RATE)]),
        "MP3, 44.1 kHz, 128 kbps": ("44.mp3", 44100, 128, lambda path: [waveform(path, 44100)]),
        "AAC, 48 kHz, 96 kbps": ("48.m4a", 48000, 96, lambda path: [waveform(path, 48000)]),
        "WAV, 32 kHz": ("32.wav", 32000, 0, lambda path: [waveform(path, 32000)]),
    }

    def patterns(paths: list[Path]) -> Array:
        return np.array([found.rhythm.pattern.ravel() for found in in_threads(extract, paths)])

    def changed(ending: str, rate: int, kbps: int, make: Callable[[Path], list[Array]]) -> list[Path]:
        return in_threads(
            lambda clip: derived(f"changed/{clip.stem}.{ending}", lambda: make(clip), rate, kbps=kbps), clips
        )

    originals, rows = patterns(clips), []
    for name, change in changes.items():
        nearest = (patterns(changed(*change)) @ originals.T).argmax(axis=1)
        rows.append([name, f"{np.mean(nearest == np.arange(len(clips))):.0%}"])
    publish("rhythm.md", "invariance", ["The query is the clip", "Its original is first"], rows)


if __name__ == "__main__":
    experiments()
    invariance()
