"""The learned chroma as it is stored, and an estimate of it for chroma that has none. This module needs only numpy.

Every frame of ``network.py`` is kept, since short queries need that detail. So each pitch class has only four bits for
both parts: the number of the nearest of 16 pairs of values, the *codebook*. Four minutes take 7.8 kB.

The codebook is part of the stored format. A new network needs a new version of the stored feature.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array, centred
from .segments import Chromagram
from .silence import TrimmedChroma

FILE = Path(__file__).with_name("learned.json")

#: Two frames of the pitch spectrum.
HOP_SECONDS = 1024 / 5512.5
FRAME_BYTES = 6
#: A frame in a long silence. Code 0 is far under zero, so no centred frame has it in every class.
_SILENT_FRAME = bytes(FRAME_BYTES)
#: The estimate looks this many frames to each side, which is about one stored segment.
_ESTIMATE_LAG = 2


@cache
def fitted() -> dict[str, Array]:
    """The "codebook", (16, 2), and the taps of the "estimate", as `circular_filter` takes them."""
    return {name: np.array(values, np.float32) for name, values in json.loads(FILE.read_bytes()).items()}


def with_neighbours(parts: Array, lag: int) -> Array:
    """Each frame of `parts`, (frames, parts, 12), between those `lag` before and after: (frames, 3 * parts, 12)."""
    padded = np.pad(parts, ((lag, lag), (0, 0), (0, 0)), mode="edge")
    return np.concatenate([padded[: -2 * lag], parts, padded[2 * lag :]], axis=1)


def circular_filter(parts: Array, taps: Array) -> Array:
    """Filter `parts`, (frames, inputs, 12), in the same way in every key. The result is centred and of length 1.

    `taps` is (inputs, outputs, 12): the weight of the class that lies so many semitones above the output's.
    """
    intervals = (np.arange(12)[:, None] - np.arange(12)) % 12
    return centred(np.tensordot(parts, taps[..., intervals], axes=((1, 2), (0, 2))))


def estimate_inputs(segments: Chromagram) -> Array:
    """What the estimate filters: the harmony, the melody and their positive parts at three times: (frames, 12, 12)."""
    parts = centred(segments.pooled(HOP_SECONDS, HOP_SECONDS))[:, [0, -1]]  # Chroma with one part gives it twice.
    return with_neighbours(np.concatenate([parts, np.maximum(parts, 0)], axis=1), _ESTIMATE_LAG)


def learned_of(chroma: Chromagram) -> Chromagram:
    """The learned chroma that goes with a `chroma`: its own, or else a linear estimate, which needs no audio."""
    return chroma.learned or Chromagram(circular_filter(estimate_inputs(chroma), fitted()["estimate"]), HOP_SECONDS)


def pack(chroma: Chromagram) -> bytes:
    """The `learned_of` a `chroma`. Byte ``k`` of a frame has class ``k`` in its high bits and ``k + 6`` in the low."""
    learned = learned_of(chroma)
    codebook = fitted()["codebook"]
    pairs = centred(learned.values).transpose(0, 2, 1).reshape(-1, 2)
    codes = (pairs @ codebook.T - (codebook**2).sum(axis=1) / 2).argmax(axis=1).astype(np.uint8).reshape(-1, 12)
    sounding = TrimmedChroma.of(learned, by=chroma).frames
    packed = np.zeros((len(codes), FRAME_BYTES), np.uint8)
    packed[sounding] = codes[sounding, :FRAME_BYTES] << 4 | codes[sounding, FRAME_BYTES:]
    return packed.tobytes()


def unpack(data: bytes) -> Chromagram:
    """The learned chroma, (frames, 2, 12), that `pack` stored. It is zero in long silences."""
    packed = np.frombuffer(data, np.uint8).reshape(-1, FRAME_BYTES)
    values = fitted()["codebook"].T.take(np.hstack([packed >> 4, packed & 15]), axis=1).transpose(1, 0, 2)
    return Chromagram(values * packed.any(axis=1).reshape(-1, 1, 1), HOP_SECONDS, segmented=True)


def without_silence(data: bytes) -> bytes:
    """The stored frames that lie in no long silence."""
    if _SILENT_FRAME not in data:
        return data
    packed = np.frombuffer(data, np.uint8).reshape(-1, FRAME_BYTES)
    return packed[packed.any(axis=1)].tobytes()


def sounding(chroma: Chromagram) -> TrimmedChroma:
    """What is searched of a `chroma`: its learned chroma as it is stored, without its long silences."""
    stored = chroma.learned if chroma.learned and chroma.learned.segmented else unpack(pack(chroma))
    return TrimmedChroma.of(stored, by=chroma)
