"""Encoding through PyAV: to AAC frames in memory, and to files."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np

from ..arrays import Array


def _frames(pieces: Iterable[Array], rate: int) -> Iterator[Any]:
    """PyAV frames from (samples,) or (samples, channels) pieces, then None, which flushes an encoder."""
    done = 0
    for piece in pieces:
        if piece.size:
            packed = np.ascontiguousarray(piece, np.float32).reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(packed, format="flt", layout=_layout(piece.size // len(piece)))
            frame.sample_rate, frame.pts = rate, done
            done += len(piece)
            yield frame
    yield None


def _layout(channels: int) -> str:
    return f"{channels}c"  # FFmpeg's usual layout for that many channels.


def aac_frames(pieces: Iterable[Array], rate: int, bit_rate: int) -> Iterator[bytes]:
    """Bare AAC-LC frames of a mono waveform. The first holds only the encoder's delay."""
    encoder: Any = av.CodecContext.create("aac", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.bit_rate = rate, "mono", "fltp", bit_rate
    encoder.options = {"aac_coder": "fast", "aac_pns": "0"}
    for frame in _frames((np.clip(piece, -4, 4) for piece in pieces), rate):
        yield from map(bytes, encoder.encode(frame))


def write_audio(
    target: Any,
    pieces: Iterable[Array],
    rate: int,
    *,
    codec: str,
    channels: int = 1,
    bit_rate: int | None = None,
    container: str | None = None,
    tags: dict[str, str] | None = None,
    options: dict[str, str] | None = None,
) -> None:
    """Encode `pieces` to a path or a binary file. Without `container`, the name's extension decides."""
    if isinstance(target, str | os.PathLike):
        target = "file:" + os.path.abspath(target)
    with av.open(target, "w", format=container) as output:
        output.metadata.update(tags or {})
        stream: Any = output.add_stream(codec, rate=rate, options=options, layout=_layout(channels))
        if bit_rate:
            stream.bit_rate = bit_rate
        for frame in _frames(pieces, rate):
            output.mux(stream.encode(frame))
