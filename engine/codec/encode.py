"""Encoding through PyAV: to AAC frames in memory, and to files."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import av
import numpy as np

from ..arrays import Array
from ..errors import SongkinError
from ..files import drafting, refuse_to_overwrite

#: For each extension that users may write: the container, and the codec for 16, 24 and more bits.
_OUTPUTS = {
    ".wav": ("wav", "pcm_s16le", "pcm_s24le", "pcm_f32le"),
    ".flac": ("flac", "flac", "flac", "flac"),
    ".m4a": ("ipod", "aac", "aac", "aac"),
    ".mp3": ("mp3", "libmp3lame", "libmp3lame", "libmp3lame"),
}
_LOSSY_BITS_A_SAMPLE = 2.2


def audio_frames(pieces: Iterable[Array], rate: int) -> Iterator[Any]:
    """PyAV frames from (samples,) or (samples, channels) pieces."""
    done = 0
    for piece in pieces:
        if piece.size:
            packed = np.ascontiguousarray(piece, np.float32).reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(packed, format="flt", layout=_layout(piece.size // len(piece)))
            frame.sample_rate, frame.pts = rate, done
            done += len(piece)
            yield frame


def _layout(channels: int) -> str:
    return f"{channels}c"  # FFmpeg's usual layout for that many channels.


def aac_frames(pieces: Iterable[Array], rate: int, bit_rate: int) -> Iterator[bytes]:
    """Bare AAC-LC frames of a mono waveform. The first holds only the encoder's delay."""
    encoder: Any = av.CodecContext.create("aac", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.bit_rate = rate, "mono", "fltp", bit_rate
    encoder.options = {"aac_coder": "fast", "aac_pns": "0"}
    for frame in chain(audio_frames((np.clip(piece, -4, 4) for piece in pieces), rate), [None]):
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
    sample_format: str | None = None,
) -> None:
    """Encode `pieces` to a path or a binary file. Without `container`, the name's extension decides."""
    if isinstance(target, str | os.PathLike):
        target = "file:" + os.path.abspath(target)
    with av.open(target, "w", format=container) as output:
        output.metadata.update(tags or {})
        stream: Any = output.add_stream(codec, rate=rate, options=options, layout=_layout(channels))
        if sample_format:
            stream.format = sample_format
        if bit_rate:
            stream.bit_rate = bit_rate
        for frame in chain(audio_frames(pieces, rate), [None]):  # None flushes the encoder.
            output.mux(stream.encode(frame))


def check_output(path: str | os.PathLike[str], force: bool) -> None:
    """Stop before any work if `save_audio` could not, or should not, write `path`."""
    if os.path.splitext(path)[1].lower() not in _OUTPUTS:
        raise SongkinError(f"{os.fspath(path)}: not a format that songkin writes; use {', '.join(_OUTPUTS)}")
    refuse_to_overwrite(path, force)


def lossless_bits(samples: Array) -> int:
    """16 or 24 if whole numbers of that size hold `samples` exactly, else 32."""
    in_range = samples.min() >= -1 and samples.max() < 1
    return next((bits for bits in (16, 24) if in_range and not np.any(samples * 2 ** (bits - 1) % 1)), 32)


def save_audio(
    path: str | os.PathLike[str],
    pieces: Iterable[Array],
    rate: int,
    *,
    channels: int,
    bits: int = 32,
    tags: dict[str, str] | None = None,
) -> int:
    """Write a user's file, whole or not at all, in the format of its extension. Return the samples written."""
    container, *codecs = _OUTPUTS[os.path.splitext(path)[1].lower()]
    codec, lengths = codecs[bits // 8 - 2], list[int]()

    def counted() -> Iterator[Array]:
        for piece in pieces:
            lengths.append(len(piece))
            yield piece

    settings: dict[str, Any] = {"bit_rate": min(320_000, round(_LOSSY_BITS_A_SAMPLE * rate * channels))}
    if codec == "flac":
        settings = {"sample_format": "s16" if bits == 16 else "s32"}
    try:
        with drafting(path) as draft:
            write_audio(
                draft, counted(), rate, codec=codec, container=container, channels=channels, tags=tags, **settings
            )
    except (av.FFmpegError, ValueError):
        raise SongkinError(
            f"{os.fspath(path)}: this format cannot hold {channels} channels at {rate} Hz; use .wav"
        ) from None
    return sum(lengths)
