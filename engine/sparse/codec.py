"""Encoding an audio file to ``.8mdct``, and back. Bitrates are in kilobits a second, and SNRs in decibels."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..arrays import Array
from ..codec.decoder import Decoder, mono
from ..codec.encode import check_output, save_audio
from ..errors import AudioError, PathLike, SongkinError
from ..files import refuse_to_overwrite, replacing
from ..limits import LONGEST_HOURS, SPARSE_KBPS, SPARSE_SNR
from ..source import damage_in, open_container
from . import file
from .bitplanes import MAX_FRAME_BYTES
from .encoder import encode_frames
from .file import SparseContainer

_DEFAULT_KBPS = 64
#: The length that a frame's budget assumes of a source that does not state its own.
_ASSUMED_SECONDS = 240
_KEPT_TAGS = ("title", "artist", "album")


@dataclass(frozen=True, kw_only=True)
class SparseReport:
    """What `sparse_encode` or `sparse_decode` wrote.

    Attributes:
        path: The file that was written.
        sample_rate: Its sample rate in hertz, which is that of the source.
        samples: Its length in samples.
        kbps: The bitrate of the ``.8mdct`` file, or the lower one that it was decoded at.
        mixed_down: Whether the source had more than one channel. It is always False after decoding.
        warning: What was wrong with the source, such as damaged frames; or None.

    Example:
        >>> from songkin.engine import sparse_encode
        >>> report = sparse_encode("drums.m4a", "sparse-report.8mdct", kbps=4, force=True)
        >>> report.sample_rate, round(report.samples / report.sample_rate), report.warning
        (22050, 30, None)
    """

    path: str
    sample_rate: int
    samples: int
    kbps: float
    mixed_down: bool
    warning: str | None


def _check_range(name: str, value: float | None, limits: tuple[int, int]) -> None:
    """Raise `SongkinError` if the option `name` is given and lies outside its `limits`."""
    lowest, highest = limits
    if value is not None and not lowest <= value <= highest:
        raise SongkinError(f"{name} must be from {lowest} to {highest}, not {value}")


def _file_kbps(path: PathLike, seconds: float) -> float:
    """Return the bitrate of a whole file that plays for `seconds`."""
    kilobits = os.path.getsize(path) / file.BYTES_PER_KILOBIT
    return round(kilobits / max(seconds, 1e-3), 2)


def sparse_encode(
    source: PathLike,
    target: PathLike,
    *,
    kbps: float | None = None,
    snr: float | None = None,
    force: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> SparseReport:
    """Encode the mono mix of an audio file with the 8xMDCT codec (Ravelli, Richard and Daudet 2008, 2010).

    The file keeps the sample rate, the title, the artist and the album. It can be decoded at any lower bitrate,
    and whatever reads audio in songkin reads it too. It appears whole or not at all.

    Args:
        source: An audio file of up to 12 hours.
        target: The ``.8mdct`` file to write.
        kbps: The bitrate, from 1 to 1,000 kilobits a second. It is 64 if `snr` is not given either.
        snr: The signal-to-noise ratio to stop at, from 1 to 90 dB. With `kbps`, whichever comes first holds.
        force: Whether to replace `target` if it exists.
        progress: Called now and then with the seconds of audio done, and those expected in all.

    Returns:
        The length and the bitrate of what was written.

    Raises:
        AudioError: `source` cannot be read, holds no samples, or is too long.
        SongkinError: `kbps` or `snr` is out of range, or `target` exists or cannot be written.

    Example:
        >>> from songkin.engine import sparse_encode
        >>> report = sparse_encode("music/originals/amber-road.m4a", "sparse-encode.8mdct", kbps=4, force=True)
        >>> report.path, round(report.kbps)
        ('sparse-encode.8mdct', 4)
    """
    _check_range("kbps", kbps, SPARSE_KBPS)
    _check_range("snr", snr, SPARSE_SNR)
    refuse_to_overwrite(target, force)
    if kbps is None and snr is None:
        kbps = _DEFAULT_KBPS

    with open_container(source) as container, replacing(target) as out:
        decoder = Decoder(container)
        rate = decoder.rate
        channel_counts = set()

        def mono_pieces() -> Iterator[Array]:
            for piece in decoder:
                expected_seconds = max(container.likely_seconds, decoder.samples / rate)
                if expected_seconds > LONGEST_HOURS * 3600:
                    raise AudioError(source, f"longer than the limit of {LONGEST_HOURS} hours; split it into parts")
                if progress:
                    progress(decoder.samples / rate, expected_seconds)
                channel_counts.add(piece.shape[1])
                yield mono(piece)

        expected_samples = round((container.likely_seconds or _ASSUMED_SECONDS) * rate)
        budget = file.frame_budget(kbps, rate, expected_samples) if kbps else MAX_FRAME_BYTES
        tags = {name: text for name in _KEPT_TAGS if (text := container.tag(name))}

        # The number of samples is known only at the end, so the header is written twice.
        out.write(file.header(rate, 0, tags))
        out.writelines(file.packets(encode_frames(mono_pieces(), budget, snr)))
        if not decoder.samples:
            raise AudioError(source, "it holds no samples; use audio with sound")
        out.seek(0)
        out.write(file.header(rate, decoder.samples, tags))
        seconds = decoder.samples / rate
        warning = damage_in(container, seconds)

    return SparseReport(
        path=os.fspath(target),
        sample_rate=rate,
        samples=decoder.samples,
        kbps=_file_kbps(target, seconds),
        mixed_down=channel_counts != {1},
        warning=warning,
    )


def sparse_decode(
    source: PathLike, target: PathLike, *, kbps: float | None = None, force: bool = False
) -> SparseReport:
    """Decode an ``.8mdct`` file to a mono audio file of as many samples as were encoded.

    Damaged packets become silence, and a truncated file is decoded as far as it is whole. The report's
    `warning` says so.

    Args:
        source: A file that `sparse_encode` wrote.
        target: The ``.wav``, ``.flac``, ``.m4a`` or ``.mp3`` file to write.
        kbps: A lower bitrate to decode at, from 1 to 1,000 kilobits a second. Only the start of each frame is
            then used. By default all of it is.
        force: Whether to replace `target` if it exists.

    Returns:
        The length of what was written, and the bitrate that it was decoded at.

    Raises:
        AudioError: `source` is not an ``.8mdct`` file, is of a newer version, or is damaged beyond reading.
        SongkinError: `kbps` is out of range, or `target` exists, has another extension or cannot be written.

    Example:
        >>> from songkin.engine import sparse_decode, sparse_encode
        >>> encoded = sparse_encode("drums.m4a", "sparse-decode.8mdct", kbps=4, force=True)
        >>> decoded = sparse_decode(encoded.path, "sparse-decode.wav", kbps=2, force=True)
        >>> decoded.kbps, decoded.samples == encoded.samples
        (2, True)
    """
    _check_range("kbps", kbps, SPARSE_KBPS)
    check_output(target, force)
    with open_container(source) as container:
        if not isinstance(container, SparseContainer):
            raise AudioError(source, "not an .8mdct file; make one with `songkin sparse encode`")
        samples = save_audio(target, container.waveform(kbps), container.sample_rate, channels=1, tags=container.tags)
        encoded_kbps = _file_kbps(source, container.likely_seconds)
        return SparseReport(
            path=os.fspath(target),
            sample_rate=container.sample_rate,
            samples=samples,
            kbps=encoded_kbps if kbps is None else min(encoded_kbps, kbps),
            mixed_down=False,
            warning=container.damage,
        )
