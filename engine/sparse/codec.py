"""Encoding an audio file to ``.8mdct``, and back."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

from ..arrays import Array
from ..codec.decoded import Decoder, mono
from ..codec.encode import check_output, save_audio
from ..errors import AudioError, SongkinError
from ..files import refuse_to_overwrite, replacing
from ..methods import LONGEST_HOURS, SPARSE_KBPS, SPARSE_SNR
from ..source import damage_in, open_container
from . import file
from .container import SparseContainer
from .pursuit import Encoder

_DEFAULT_KBPS = 64
#: Assumed of a source that does not state its length.
_USUAL_SECONDS = 240
PathLike = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class SparseReport:
    """What `sparse_encode` or `sparse_decode` wrote."""

    path: str
    sample_rate: int
    samples: int
    kbps: float  #: of the ``.8mdct`` file, or the lower bitrate that it was decoded at
    mixed_down: bool  #: whether the source had more than one channel
    warning: str | None


def _check(name: str, value: float | None, limits: tuple[int, int]) -> None:
    if value is not None and not limits[0] <= value <= limits[1]:
        raise SongkinError(f"{name} must be from {limits[0]} to {limits[1]}, not {value}")


def _kbps(path: PathLike, seconds: float) -> float:
    return round(os.path.getsize(path) / 125 / max(seconds, 1e-3), 2)


def sparse_encode(
    source: PathLike,
    target: PathLike,
    *,
    kbps: float | None = None,
    snr: float | None = None,
    force: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> SparseReport:
    """Encode the mono mix at `kbps` or to `snr` decibels, whichever comes first; by default at 64 kbps.

    `progress` gets the seconds done, and those expected in all.
    """
    _check("kbps", kbps, SPARSE_KBPS)
    _check("snr", snr, SPARSE_SNR)
    refuse_to_overwrite(target, force)
    kbps = _DEFAULT_KBPS if kbps is None and snr is None else kbps
    with closing(open_container(source)) as container, replacing(target) as out:
        decoder, channels = Decoder(container), set[int]()
        expected = round((container.likely_seconds or _USUAL_SECONDS) * decoder.rate)
        encoder = Encoder(budget=file.frame_budget(kbps, decoder.rate, expected) if kbps else None, snr=snr)

        def pieces() -> Iterator[Array]:
            for piece in decoder:
                seconds = max(container.likely_seconds, decoder.samples / decoder.rate)
                if seconds > LONGEST_HOURS * 3600:
                    raise AudioError(source, f"longer than the limit of {LONGEST_HOURS} hours; split it into parts")
                if progress:
                    progress(decoder.samples / decoder.rate, seconds)
                channels.add(piece.shape[1])
                yield mono(piece)

        tags = {name: value for name in ("title", "artist", "album") if (value := container.tag(name))}
        out.write(file.header(decoder.rate, 0, tags))
        out.writelines(file.packets(encoder.frames(pieces())))
        if not encoder.samples:
            raise AudioError(source, "it holds no samples; use audio with sound")
        out.seek(0)
        out.write(file.header(decoder.rate, encoder.samples, tags))
        warning = damage_in(container, decoder.samples / decoder.rate)
    return SparseReport(
        path=os.fspath(target),
        sample_rate=decoder.rate,
        samples=encoder.samples,
        kbps=_kbps(target, encoder.samples / decoder.rate),
        mixed_down=max(channels) > 1,
        warning=warning,
    )


def sparse_decode(
    source: PathLike, target: PathLike, *, kbps: float | None = None, force: bool = False
) -> SparseReport:
    """Decode to an audio file of as many samples as were encoded; with `kbps`, from only the start of each frame."""
    _check("kbps", kbps, SPARSE_KBPS)
    check_output(target, force)
    with closing(open_container(source)) as container:
        if not isinstance(container, SparseContainer):
            raise AudioError(source, "not an .8mdct file; make one with `songkin sparse encode`")
        sparse = container.sparse
        samples = save_audio(target, sparse.waveform(kbps), sparse.rate, channels=1, tags=sparse.tags)
        own = _kbps(source, sparse.seconds)
        return SparseReport(
            path=os.fspath(target),
            sample_rate=sparse.rate,
            samples=samples,
            kbps=min(own, kbps or own),
            mixed_down=False,
            warning=sparse.warning,
        )
