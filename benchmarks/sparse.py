"""The 8xMDCT codec against a single MDCT, on real music: ``python benchmarks/sparse.py [--write]``."""

import time
import tracemalloc

import numpy as np
from common import dataset, music, publish, waveform

from songkin.engine.arrays import Array
from songkin.engine.sparse import file
from songkin.engine.sparse.bases import FRAME, SIZES
from songkin.engine.sparse.bitplanes import decode_frame
from songkin.engine.sparse.pursuit import Encoder

_RATE, _SECONDS = 44100, 6


def coded(samples: Array, kbps: int, sizes: tuple[int, ...]) -> tuple[float, float]:
    """The SNR at a bitrate, and the seconds that encoding took."""
    started = time.process_time()
    frames = list(Encoder(budget=file.frame_budget(kbps, _RATE, len(samples)), snr=None, sizes=sizes).frames([samples]))
    seconds = time.process_time() - started
    atoms = (decode_frame(frame, len(sizes) * FRAME) for frame in frames)
    noise = samples - np.concatenate(list(file.waveform(atoms, len(samples), sizes)))
    return 10 * np.log10(np.sum(samples**2) / np.sum(noise**2)), seconds


def peak_mb(clip: Array, repeats: int) -> str:
    """The most memory that encoding a `clip` so many times over holds."""
    tracemalloc.start()
    for _ in Encoder(budget=file.frame_budget(8, _RATE, len(clip) * repeats), snr=None).frames([clip] * repeats):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB"


def main() -> None:
    """Clips of soundtracks and of gtzan100."""
    files = [*music()[3::20], *sorted(dataset("gtzan100").glob("*/*.m4a"))[5::25]]
    clips, rows = [waveform(path, _RATE)[20 * _RATE :][: _SECONDS * _RATE] for path in files], []
    coded(clips[0], 2, SIZES)
    for kbps in (2, 8, 16, 32, 64, 128):
        (union, seconds), (single, _) = (
            np.array([coded(clip, kbps, sizes) for clip in clips]).T for sizes in (SIZES, (1024,))
        )
        wins = f"{np.sum(union > single)} of {len(clips)}"
        rows.append(
            [kbps, f"{union.mean():.1f} dB", f"{single.mean():.1f} dB", wins, f"{_SECONDS / seconds.mean():.1f}x"]
        )
    header = [
        "kbps",
        "SNR, 8xMDCT",
        "SNR, one 2,048-sample MDCT",
        "Clips that 8xMDCT wins",
        "Encoding against real time",
    ]
    publish("sparse.md", "codec", header, rows, timed=True)
    publish(
        "sparse.md",
        "memory",
        ["Length", "Encoder's peak memory"],
        [[f"{_SECONDS * n} s", peak_mb(clips[0], n)] for n in (3, 15)],
    )


if __name__ == "__main__":
    main()
