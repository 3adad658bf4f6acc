"""The speed of segmenting into events, and how closely a remix follows the piece that it imitates."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from songkin.engine import remix_compact, remix_cross
from songkin.engine.codec.container import Container
from songkin.engine.codec.decoder import Decoder
from songkin.engine.events.segmentation import Segmentation
from training.material.data import files_of, soundtracks

from .report import Stopwatch, publish, run

_RATE = 44100
_CLIPS_PER_GENRE = 10


def _segmentation_speed(path: Path) -> float:
    """How many times faster than real time a decoded stereo file is segmented and described."""
    with closing(Container(path)) as container:
        samples = np.concatenate(list(Decoder(container, _RATE, 2)))
    Segmentation(samples[:_RATE], _RATE)  # This loads the kernels.
    with Stopwatch() as watch:
        Segmentation(samples, _RATE).events()
    return len(samples) / _RATE / watch.core_seconds


def _mean_and_lowest(correlations: list[float | None]) -> str:
    values = np.array(correlations, float)
    return f"{values.mean():.2f} (lowest {values.min():.2f})"


def remixes() -> None:
    """The page's table. One clip of each genre of `gtzan100` is rebuilt from itself, and from the clip before."""
    clips = files_of("gtzan100")[::_CLIPS_PER_GENRE]
    compact_correlations = []
    cross_correlations = []
    with TemporaryDirectory() as folder:
        output = Path(folder, "remix.wav")
        for genre, clip in enumerate(clips):
            compact_correlations.append(remix_compact(clip, output, force=True).spectrogram_correlation)
            cross_correlations.append(remix_cross(clips[genre - 1], clip, output, force=True).loudness_correlation)
    rows = [
        ["Segmenting and describing 44.1 kHz stereo", f"{_segmentation_speed(soundtracks()[0]):.0f}x real time"],
        ["`compact` to 30%: spectrogram correlation", _mean_and_lowest(compact_correlations)],
        ["`cross`: loudness correlation", _mean_and_lowest(cross_correlations)],
    ]
    publish("remix", ["Measure", "Result"], rows, timed=True)


if __name__ == "__main__":
    run(remixes)
