"""Segmentation and remixing on real clips: ``python benchmarks/events.py [--write]``."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import dataset, music, publish, stereo

from songkin.engine import remix_compact, remix_cross
from songkin.engine.events.segmentation import Segmentation


def main() -> None:
    """One clip of each genre of gtzan100. Each is rebuilt from itself, and from the clip of the genre before."""
    clips, samples = sorted(dataset("gtzan100").glob("*/*.m4a"))[::10], np.concatenate(list(stereo(music()[0], 44100)))
    Segmentation(samples[:44100], 44100)
    started = time.process_time()
    seconds = Segmentation(samples, 44100).events()[-1].end
    rows = [
        ["Segmenting and describing 44.1 kHz stereo", f"{seconds / (time.process_time() - started):.0f}x real time"]
    ]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.wav")
        compact = [remix_compact(clip, out, force=True).spectrogram_correlation for clip in clips]
        cross = [remix_cross(clips[n - 1], clip, out, force=True).loudness_correlation for n, clip in enumerate(clips)]
    for name, values in (
        ("`compact` to 30%: spectrogram correlation", compact),
        ("`cross`: loudness correlation", cross),
    ):
        rows.append([name, f"{np.mean(values):.2f} (lowest {min(values):.2f})"])
    publish("remix.md", "events", ["Measure", "Result"], rows, timed=True)


if __name__ == "__main__":
    main()
