"""The four remixes, from files to a file. Each keeps the sample rate and the channels."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codec.decoded import mono
from ..codec.encode import check_output, lossless_bits, save_audio
from ..errors import SongkinError, UnusableAudioError
from . import synthesis
from .auditory import auditory_spectrogram, loudness
from .segmentation import Segmentation, segment_file

PathLike = str | os.PathLike[str]
_PIECE = 1 << 16


@dataclass(frozen=True, kw_only=True)
class RemixReport:
    """What a remix wrote. The last four are None where events were only reordered."""

    path: str
    segments: int
    warning: str | None
    share: float | None = None  #: of the source material, by length, that was used
    error: float | None = None  #: RMS difference of the two auditory spectrograms, which run from 0 to 1
    spectrogram_correlation: float | None = None
    loudness_correlation: float | None = None


def _segmented(path: PathLike, rate: int | None = None, channels: int | None = None) -> Segmentation:
    found = segment_file(path, rate=rate, channels=channels)
    if np.abs(found.samples).max() < 1e-4:
        raise UnusableAudioError(path, "silent; use audio with sound")
    return found


def _save(output: PathLike, samples: Array, rate: int) -> None:
    pieces = (samples[first : first + _PIECE] for first in range(0, len(samples), _PIECE))
    save_audio(output, pieces, rate, channels=samples.shape[1], bits=lossless_bits(samples))


def _reorder(source: PathLike, output: PathLike, by: str, seed: int | None, force: bool) -> RemixReport:
    if by not in ("event", "beat"):
        raise SongkinError(f"segments are by 'event' or by 'beat', not {by!r}")
    check_output(output, force)
    found = _segmented(source)
    cuts = found.cuts if by == "event" else found.beat_cuts()
    if len(cuts) < 3:
        remedy = "try --by event" if by == "beat" else "use audio with distinct notes or strokes"
        raise UnusableAudioError(source, f"no {by}s were found in it; {remedy}")
    order = np.arange(len(cuts) - 1)[::-1] if seed is None else np.random.default_rng(seed).permutation(len(cuts) - 1)
    _save(output, synthesis.reordered(found.samples, cuts, order), found.rate)
    return RemixReport(path=os.fspath(output), segments=len(order), warning=found.warning)


def remix_scramble(
    source: PathLike, output: PathLike, *, by: str = "event", seed: int = 0, force: bool = False
) -> RemixReport:
    """Shuffle the events, or the beats. The same `seed` gives the same order."""
    return _reorder(source, output, by, abs(seed), force)


def remix_reverse(source: PathLike, output: PathLike, *, by: str = "event", force: bool = False) -> RemixReport:
    """Play the events, or the beats, last to first, each of them forwards."""
    return _reorder(source, output, by, None, force)


def _correlation(a: Array, b: Array) -> float:
    a, b = a.ravel() - a.mean(), b.ravel() - b.mean()
    return round(float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)), 4)


def _likeness(output: PathLike, samples: Array, target: Segmentation, share: float, warning: str | None) -> RemixReport:
    _save(output, samples, target.rate)
    heard = auditory_spectrogram(mono(samples), target.rate)
    return RemixReport(
        path=os.fspath(output),
        segments=len(target.cuts) - 1,
        warning=warning,
        share=round(float(share), 4),
        error=round(float(np.sqrt(np.mean((heard - target.spectrogram) ** 2))), 4),
        spectrogram_correlation=_correlation(heard, target.spectrogram),
        loudness_correlation=_correlation(loudness(heard), target.loudness),
    )


def remix_compact(source: PathLike, output: PathLike, *, share: float = 0.3, force: bool = False) -> RemixReport:
    """Cluster similar events, and rebuild the piece from at most `share` of its own material."""
    if not 0 < share <= 1:
        raise SongkinError(f"the share must be above 0 and at most 1, not {share}")
    check_output(output, force)
    found = _segmented(source)
    lengths = np.diff(found.cuts)
    chosen = synthesis.representatives(found.descriptions, lengths, share)
    samples = synthesis.rebuilt(found, [synthesis.event_samples(found, n) for n in chosen])
    return _likeness(output, samples, found, lengths[np.unique(chosen)].sum() / lengths.sum(), found.warning)


def remix_cross(
    sources: Sequence[PathLike] | PathLike, target: PathLike, output: PathLike, *, force: bool = False
) -> RemixReport:
    """Rebuild `target` from the nearest events of `sources`, each brought to the level of the one it replaces."""
    paths = [sources] if isinstance(sources, str | os.PathLike) else sources
    if not paths:
        raise SongkinError("cross-synthesis needs at least one source before the target")
    check_output(output, force)
    wanted = _segmented(target)
    found = [_segmented(path, wanted.rate, wanted.samples.shape[1]) for path in paths]
    events = [synthesis.event_samples(source, n) for source in found for n in range(len(source.cuts) - 1)]
    chosen = synthesis.nearest(np.concatenate([source.descriptions for source in found]), wanted.descriptions)
    samples = synthesis.rebuilt(wanted, [events[n] for n in chosen])
    synthesis.match_loudness(samples, wanted)
    share = sum(len(events[n]) for n in set(chosen)) / sum(map(len, events))
    return _likeness(output, samples, wanted, share, next(filter(None, (s.warning for s in (wanted, *found))), None))
