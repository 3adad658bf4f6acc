"""Encoding through PyAV: to AAC frames in memory, and to files.

A waveform arrives as `pieces`: successive float arrays of (samples,) or (samples, channels), with full scale at 1.
A `rate` is in hertz, and a `bit_rate` in bits a second.
"""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np

from ..arrays import Array
from ..errors import PathLike, SongkinError
from ..files import drafting, refuse_to_overwrite

#: The most samples, in each channel, of a piece that is made here or decoded.
PIECE_SAMPLES = 1 << 17
#: FFmpeg's container for each extension that users may write.
_CONTAINERS = {".wav": "wav", ".flac": "flac", ".m4a": "ipod", ".mp3": "mp3"}
#: FFmpeg's encoder for each container but WAV,
_ENCODERS = {"flac": "flac", "ipod": "aac", "mp3": "libmp3lame"}
#: and for WAV by the bits in a sample.
_PCM_ENCODERS = {16: "pcm_s16le", 24: "pcm_s24le", 32: "pcm_f32le"}
#: The bitrate of lossy files, in bits for each sample of a channel. It gives about 194 kbit/s for stereo at 44.1 kHz.
_LOSSY_BITS_A_SAMPLE = 2.2
#: The most that MP3 allows.
_HIGHEST_BIT_RATE = 320_000
#: `aac_frames` clips samples at this multiple of full scale.
_AAC_CLIP_LEVEL = 4


def silence(seconds: float, rate: int, channels: int) -> Iterator[Array]:
    """The pieces of a silent waveform."""
    for remaining in range(round(seconds * rate), 0, -PIECE_SAMPLES):
        yield np.zeros((min(remaining, PIECE_SAMPLES), channels), np.float32)


def _extension(path: PathLike) -> str:
    return os.path.splitext(path)[1].lower()


def audio_frames(pieces: Iterable[Array], rate: int) -> Iterator[Any]:
    """A PyAV frame for each piece that is not empty, with timestamps in samples."""
    samples_so_far = 0
    for piece in pieces:
        if piece.size == 0:
            continue
        channels = piece.size // len(piece)
        interleaved = np.ascontiguousarray(piece, np.float32).reshape(1, -1)
        frame = av.AudioFrame.from_ndarray(interleaved, format="flt", layout=f"{channels}c")
        frame.sample_rate = rate
        frame.pts = samples_so_far
        samples_so_far += len(piece)
        yield frame


def aac_frames(pieces: Iterable[Array], rate: int, bit_rate: int) -> Iterator[bytes]:
    """Bare AAC-LC frames of a mono waveform, without noise substitution. The first holds only the encoder's delay."""
    encoder: Any = av.CodecContext.create("aac", "w")
    encoder.sample_rate = rate
    encoder.layout = "mono"
    encoder.format = "fltp"
    encoder.bit_rate = bit_rate
    encoder.options = {"aac_coder": "fast", "aac_pns": "0"}
    clipped = (np.clip(piece, -_AAC_CLIP_LEVEL, _AAC_CLIP_LEVEL) for piece in pieces)
    for frame in audio_frames(clipped, rate):
        yield from map(bytes, encoder.encode(frame))
    yield from map(bytes, encoder.encode(None))  # None flushes the encoder.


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
) -> int:
    """Encode a waveform with any of FFmpeg's codecs. For a file that a user asked for, use `save_audio`.

    Args:
        target: A path, or a binary file.
        pieces: The waveform.
        rate: Its sample rate.
        codec: FFmpeg's name for the encoder.
        channels: Channels to write.
        bit_rate: Left to the encoder by default.
        container: FFmpeg's name for the file format. By default the extension of `target` decides.
        tags: Metadata, such as "title".
        options: The encoder's own options.
        sample_format: FFmpeg's name for the type of sample that the encoder gets, such as "s16".

    Returns:
        The samples written, in each channel.

    Raises:
        av.FFmpegError, ValueError: FFmpeg cannot write such a file.
    """
    if isinstance(target, str | os.PathLike):
        target = "file:" + os.path.abspath(target)  # So that no name can pass for a URL.
    with av.open(target, "w", format=container) as output:
        output.metadata.update(tags or {})
        stream: Any = output.add_stream(codec, rate=rate, options=options, layout=f"{channels}c")
        if sample_format:
            stream.format = sample_format
        if bit_rate:
            stream.bit_rate = bit_rate
        samples = 0
        for frame in audio_frames(pieces, rate):
            samples += frame.samples
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))  # None flushes the encoder.
    return samples


def check_output(path: PathLike, force: bool) -> None:
    """Stop before any work if `save_audio` could not, or should not, write `path`.

    Raises:
        SongkinError: The extension is not one that we write, or the file exists and `force` is not set.
    """
    if _extension(path) not in _CONTAINERS:
        raise SongkinError(f"{os.fspath(path)}: not a format that songkin writes; use {', '.join(_CONTAINERS)}")
    refuse_to_overwrite(path, force)


def lossless_bits(samples: Array) -> int:
    """16 or 24 if whole numbers of that size hold `samples`, of any shape, exactly; else 32."""
    if samples.min() >= -1 and samples.max() < 1:
        for bits in (16, 24):
            fractions = samples * 2 ** (bits - 1) % 1
            if not fractions.any():
                return bits
    return 32


def save_audio(
    path: PathLike,
    pieces: Iterable[Array],
    rate: int,
    *,
    channels: int,
    bits: int = 32,
    tags: dict[str, str] | None = None,
) -> int:
    """Write a user's file, whole or not at all, in the format of its extension.

    Args:
        path: A path that `check_output` has accepted.
        pieces: The waveform.
        rate: Its sample rate.
        channels: Channels to write.
        bits: 16, 24 or 32: the size of sample that a lossless format should keep; see `lossless_bits`.
        tags: Metadata, such as "title".

    Returns:
        The samples written, in each channel.

    Raises:
        SongkinError: The format cannot hold that many channels at that rate.
    """
    container = _CONTAINERS[_extension(path)]
    flac_format = "s16" if bits == 16 else "s32"
    try:
        with drafting(path) as draft:
            return write_audio(
                draft,
                pieces,
                rate,
                codec=_ENCODERS.get(container, _PCM_ENCODERS[bits]),
                channels=channels,
                bit_rate=min(
                    _HIGHEST_BIT_RATE, round(_LOSSY_BITS_A_SAMPLE * rate * channels)
                ),  # PCM and FLAC ignore it.
                container=container,
                tags=tags,
                sample_format=flac_format if container == "flac" else None,
            )
    except (av.FFmpegError, ValueError):
        raise SongkinError(
            f"{os.fspath(path)}: this format cannot hold {channels} channels at {rate} Hz; use .wav"
        ) from None
