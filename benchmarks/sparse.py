"""The 8xMDCT codec against a single MDCT, on real music: ``python benchmarks/sparse.py [--write]``."""

import time
import tracemalloc

import numpy as np
from common import dataset, music, publish, waveform

from songkin.engine.arrays import Array
from songkin.engine.sparse import file
from songkin.engine.sparse.bases import FRAME, SIZES
from songkin.engine.sparse.bitplanes import decode_frame
from songkin.engine.sparse.encoder import Encoder

_RATE = 44100
_CLIP_START_SECONDS = 20
_CLIP_SECONDS = 6
_BITRATES_KBPS = (2, 8, 16, 32, 64, 128)
#: The baseline: one basis, whose window is 2,048 samples long.
_SINGLE_MDCT = (1024,)
_MEMORY_KBPS = 8
#: Memory is measured on a clip repeated so many times, to show that it does not grow with the length.
_MEMORY_REPEATS = (3, 15)


def load_clips() -> list[Array]:
    """Return mono clips, each (samples,), of a few soundtracks and a few tracks of gtzan100."""
    soundtracks = music()[3::20]
    gtzan_tracks = sorted(dataset("gtzan100").glob("*/*.m4a"))[5::25]
    start = _CLIP_START_SECONDS * _RATE
    stop = start + _CLIP_SECONDS * _RATE
    return [waveform(path, _RATE)[start:stop] for path in [*soundtracks, *gtzan_tracks]]


def round_trip(clip: Array, kbps: int, sizes: tuple[int, ...]) -> tuple[float, float]:
    """Encode and decode `clip` with the bases `sizes`. Return the SNR in decibels, and the CPU seconds of encoding."""
    started = time.process_time()
    encoder = Encoder(budget=file.frame_budget(kbps, _RATE, len(clip)), snr=None, sizes=sizes)
    frames = list(encoder.frames([clip]))
    seconds = time.process_time() - started

    atoms = (decode_frame(frame, len(sizes) * FRAME) for frame in frames)
    decoded = np.concatenate(list(file.waveform(atoms, len(clip), sizes)))
    noise = clip - decoded
    return 10 * np.log10(np.sum(clip**2) / np.sum(noise**2)), seconds


def bitrate_row(clips: list[Array], kbps: int) -> list[int | str]:
    """Return the table's row for one bitrate."""
    union_snrs, union_seconds = np.array([round_trip(clip, kbps, SIZES) for clip in clips]).T
    single_snrs, _ = np.array([round_trip(clip, kbps, _SINGLE_MDCT) for clip in clips]).T
    return [
        kbps,
        f"{union_snrs.mean():.1f} dB",
        f"{single_snrs.mean():.1f} dB",
        f"{np.sum(union_snrs > single_snrs)} of {len(clips)}",
        f"{_CLIP_SECONDS / union_seconds.mean():.1f}x",
    ]


def memory_row(clip: Array, repeats: int) -> list[str]:
    """Return the length of `clip` so many times over, and the most memory that encoding it holds."""
    tracemalloc.start()
    encoder = Encoder(budget=file.frame_budget(_MEMORY_KBPS, _RATE, len(clip) * repeats), snr=None)
    for _ in encoder.frames([clip] * repeats):
        pass
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [f"{_CLIP_SECONDS * repeats} s", f"{peak_bytes / 1e6:.0f} MB"]


def main() -> None:
    """Publish the table of bitrates, and that of memory."""
    clips = load_clips()
    round_trip(clips[0], _BITRATES_KBPS[0], SIZES)  # Load the kernels before anything is timed.

    header = [
        "kbps",
        "SNR, 8xMDCT",
        "SNR, one 2,048-sample MDCT",
        "Clips that 8xMDCT wins",
        "Encoding against real time",
    ]
    publish("sparse.md", "codec", header, [bitrate_row(clips, kbps) for kbps in _BITRATES_KBPS], timed=True)

    memory_rows = [memory_row(clips[0], repeats) for repeats in _MEMORY_REPEATS]
    publish("sparse.md", "memory", ["Length", "Encoder's peak memory"], memory_rows)


if __name__ == "__main__":
    main()
