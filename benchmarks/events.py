"""Segmentation and remixing on real clips: ``python benchmarks/events.py [--write]``."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import dataset, music, publish, stereo

from songkin.engine import remix_compact, remix_cross
from songkin.engine.events.segmentation import Segmentation

_RATE = 44100
_CLIPS_PER_GENRE = 10


def segmentation_speed(path: Path) -> float:
    """Return how many times faster than real time a decoded file is segmented and described."""
    samples = np.concatenate(list(stereo(path, _RATE)))
    Segmentation(samples[:_RATE], _RATE)  # Load the kernels before anything is timed.
    started = time.process_time()
    events = Segmentation(samples, _RATE).events()
    return events[-1].end / (time.process_time() - started)


def mean_and_lowest(correlations: list[float]) -> str:
    """Summarise the clips' correlations for the table."""
    return f"{np.mean(correlations):.2f} (lowest {min(correlations):.2f})"


def main() -> None:
    """Rebuild one clip of each genre of gtzan100 from itself, and from the clip of the genre before."""
    clips = sorted(dataset("gtzan100").glob("*/*.m4a"))[::_CLIPS_PER_GENRE]
    speed = segmentation_speed(music()[0])

    compact_correlations = []
    cross_correlations = []
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.wav")
        for genre, clip in enumerate(clips):
            compact_correlations.append(remix_compact(clip, output, force=True).spectrogram_correlation)
            cross_correlations.append(remix_cross(clips[genre - 1], clip, output, force=True).loudness_correlation)

    rows = [
        ["Segmenting and describing 44.1 kHz stereo", f"{speed:.0f}x real time"],
        ["`compact` to 30%: spectrogram correlation", mean_and_lowest(compact_correlations)],
        ["`cross`: loudness correlation", mean_and_lowest(cross_correlations)],
    ]
    publish("remix.md", "events", ["Measure", "Result"], rows, timed=True)


if __name__ == "__main__":
    main()
