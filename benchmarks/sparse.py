"""The 8xMDCT codec's quality and speed, on short mono clips of real music."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from songkin.engine import sparse_decode, sparse_encode
from training.material.audio import cached_audio, waveform
from training.material.data import files_of, soundtracks

from .report import Stopwatch, publish, run

_RATE = 44100
_CLIP_START_SECONDS = 20
_CLIP_SECONDS = 6
_BITRATES_KBPS = (2, 16, 64, 128)


def _clip(source: str | Path) -> Path:
    part = slice(_CLIP_START_SECONDS * _RATE, (_CLIP_START_SECONDS + _CLIP_SECONDS) * _RATE)
    return cached_audio(f"sparse/{Path(source).stem}.wav", lambda: waveform(source, _RATE)[part], _RATE)


def _round_trip(clip: Path, kbps: int) -> tuple[float, float]:
    """The signal-to-noise ratio in decibels, and the core-seconds of encoding."""
    with TemporaryDirectory() as folder:
        encoded = Path(folder, "clip.8mdct")
        decoded = Path(folder, "clip.wav")
        with Stopwatch() as watch:
            sparse_encode(clip, encoded, kbps=kbps)
        sparse_decode(encoded, decoded)
        signal = waveform(clip, _RATE)
        noise = signal - waveform(decoded, _RATE)
    return 10 * np.log10(np.sum(signal**2) / np.sum(noise**2)), watch.core_seconds


def bitrates() -> None:
    """The page's table: the means over four soundtracks and four clips of `gtzan100`."""
    clips = [*map(_clip, soundtracks()[3::20]), *map(_clip, files_of("gtzan100")[5::25])]
    _round_trip(clips[0], _BITRATES_KBPS[0])  # This loads the kernels.
    rows = []
    for kbps in _BITRATES_KBPS:
        snr, core_seconds = np.mean([_round_trip(clip, kbps) for clip in clips], axis=0)
        rows.append([kbps, f"{snr:.1f} dB", f"{_CLIP_SECONDS / core_seconds:.1f}x"])
    publish("sparse", ["kbps", "SNR", "Encoding speed"], rows, timed=True)


if __name__ == "__main__":
    run(bitrates)
