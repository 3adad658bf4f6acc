"""librosa with its own defaults, on the jobs of `analyze`. Times are in seconds."""

from pathlib import Path

import av
import librosa
import numpy as np

from songkin.engine.arrays import Array
from training.material.audio import waveform

_RATE = 22050
#: The seconds between two frames of `mfcc`.
HOP_SECONDS = 512 / _RATE


def tempo(path: str) -> float:
    """In beats a minute."""
    return librosa.feature.tempo(y=waveform(path, _RATE), sr=_RATE)[0]


def beats(path: str) -> Array:
    """The time of each."""
    return librosa.beat.beat_track(y=waveform(path, _RATE), sr=_RATE, units="time")[1]


def onsets(path: str) -> Array:
    """The time of each."""
    return librosa.onset.onset_detect(y=waveform(path, _RATE), sr=_RATE, units="time")


def mfcc(path: str) -> Array:
    """(frames, coefficients)."""
    return librosa.feature.mfcc(y=waveform(path, _RATE), sr=_RATE).T


def mean_chroma(path: str) -> Array:
    """(12,)."""
    return librosa.feature.chroma_stft(y=waveform(path, _RATE), sr=_RATE).mean(axis=1)


def decoded_chroma(path: Path) -> Array:
    """For timing, with none of our code: PyAV decodes to mono, and librosa takes the chroma with our window and hop."""
    resampler = av.AudioResampler("flt", "mono", _RATE, frame_size=1 << 16)
    with av.open(str(path)) as container:
        pieces = [piece.to_ndarray()[0] for frame in container.decode(audio=0) for piece in resampler.resample(frame)]
    return librosa.feature.chroma_stft(y=np.concatenate(pieces), sr=_RATE, n_fft=4096, hop_length=2048)
