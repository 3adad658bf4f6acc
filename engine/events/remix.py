"""The four remixes of Jehan (2004, section 5), from files to a file.

Each keeps the length, the sample rate and the channels, and holds its files in memory. Waveforms are
(samples, channels). The *target* is the piece whose timing and loudness a rebuilt one takes.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d, map_coordinates

from ..arrays import Array
from ..codec.decoder import mono
from ..codec.encode import check_output, lossless_bits, save_audio
from ..errors import PathLike, SongkinError, UnusableAudioError
from ..limits import QUIETEST
from . import clustering
from .auditory import HOP, RANGE_DB, centred_hann, loudness, spread_power, with_post_masking
from .segmentation import Segmentation, segment_file

#: An event whose length was changed no longer ends at a zero crossing, so it fades out over this long.
_FADE_SECONDS = 0.003
#: Rounds in which the level of each event is corrected. An event masks the next, so one is not enough.
_LEVELLING_ROUNDS = 3
#: The most that one correction changes a level, up or down.
_MAX_GAIN_DB = 15
#: A gain within an event changes no faster than this, so that the source's attacks stay its own.
_ENVELOPE_SMOOTHING_SECONDS = 0.15
#: Post-masking makes loudness trail the sound by about this long.
_MASKING_LAG_SECONDS = 0.05

#: Samples handed to the encoder at a time.
_PIECE_SAMPLES = 1 << 16


def _fit_length(event: Array, length: int, rate: int) -> Array:
    """Return the waveform `event` at exactly `length` samples: shortened, or continued by mirroring its last third."""
    if len(event) == length:
        return event
    last_third = 2 * len(event) // 3
    missing = max(0, length - len(event))
    continued = np.pad(event[last_third:], ((0, missing), (0, 0)), mode="symmetric")
    fitted = np.concatenate([event[:last_third], continued])[:length]

    fade_length = min(length, round(_FADE_SECONDS * rate))
    fitted[length - fade_length :] *= np.linspace(1, 0, fade_length, dtype=np.float32)[:, None]
    return fitted


def _rebuilt(target: Segmentation, replacements: Sequence[Array]) -> Array:
    """Return a waveform of the target's shape and timing, with one of `replacements` for each of its events."""
    samples = np.zeros_like(target.samples)
    for (start, end), replacement in zip(pairwise(target.boundaries), replacements, strict=True):
        samples[start:end] = _fit_length(replacement, end - start, target.rate)
    return samples


def _spectrogram_of(samples: Array, rate: int) -> Array:
    """Return the auditory spectrogram of a waveform, (frames, bands)."""
    return with_post_masking(spread_power(mono(samples), rate))


def _shortfall_db(samples: Array, target: Segmentation) -> Array:
    """Return by how many decibels each frame is softer than the target's, (frames,), beyond the median difference."""
    spectrogram = _spectrogram_of(samples, target.rate)
    shortfall = RANGE_DB * (target.loudness - loudness(spectrogram))
    return shortfall - np.median(shortfall)


def _gains(decibels: Array) -> Array:
    """Return the factors for these changes of level, each kept within `_MAX_GAIN_DB`."""
    return 10 ** (decibels.clip(-_MAX_GAIN_DB, _MAX_GAIN_DB) / 20)


def _match_loudness(samples: Array, target: Segmentation) -> None:
    """Bring `samples`, which has the target's shape, to the target's loudness in place."""
    events = list(pairwise(target.boundaries))
    frame_count = len(target.loudness)
    first_frames = np.minimum(np.rint(target.boundaries[:-1] / target.rate / HOP).astype(int), frame_count - 1)
    event_frames = np.maximum(np.diff(first_frames, append=frame_count), 1)

    # Each event gets the one gain that makes up its mean shortfall.
    for _ in range(_LEVELLING_ROUNDS):
        gains = _gains(np.add.reduceat(_shortfall_db(samples, target), first_frames) / event_frames)
        for (start, end), gain in zip(events, gains, strict=True):
            samples[start:end] *= gain

    # Then a slowly changing gain makes each event swell and decay as the target's does.
    window = centred_hann(_ENVELOPE_SMOOTHING_SECONDS)
    gains = _gains(convolve1d(_shortfall_db(samples, target), window / window.sum(), mode="nearest"))
    for start, end in events:
        fractional_frames = np.arange(start, end) / target.rate / HOP + _MASKING_LAG_SECONDS / HOP
        samples[start:end] *= map_coordinates(gains, [fractional_frames], order=1, mode="nearest")[:, None]

    # Last, the peak is set to the target's, or to full scale if that is lower.
    target_peak = min(np.abs(target.samples).max(), 1)
    samples *= target_peak / (np.abs(samples).max() + 1e-12)


@dataclass(frozen=True, kw_only=True)
class RemixReport:
    """What a remix wrote.

    The last four attributes compare a rebuilt piece with the one that it imitates. They are None after
    `remix_scramble` and `remix_reverse`, which only reorder.

    Attributes:
        path: The file that was written.
        segments: The number of events, or beats, that it is made of.
        warning: What was wrong with an input file, such as damaged frames; or None.
        share: The share of the source material, by length, that was used.
        error: The RMS difference of the two auditory spectrograms, which run from 0 to 1.
        spectrogram_correlation: The Pearson correlation of those spectrograms.
        loudness_correlation: The Pearson correlation of the two loudness curves.

    Example:
        >>> from songkin.engine import remix_reverse
        >>> report = remix_reverse("drums.m4a", "remix-report.wav", force=True)
        >>> report.path, report.warning, report.share
        ('remix-report.wav', None, None)
    """

    path: str
    segments: int
    warning: str | None
    share: float | None = None
    error: float | None = None
    spectrogram_correlation: float | None = None
    loudness_correlation: float | None = None


def _segment_audible(path: PathLike, *, rate: int | None = None, channels: int | None = None) -> Segmentation:
    """Segment a file as `segment_file` does, but raise `UnusableAudioError` if it is silent."""
    segmentation = segment_file(path, rate=rate, channels=channels)
    if np.abs(segmentation.samples).max() < QUIETEST:
        raise UnusableAudioError(path, "silent; use audio with sound")
    return segmentation


def _save(output: PathLike, samples: Array, rate: int) -> None:
    """Write a waveform, (samples, channels), at the least bit depth that holds it exactly."""
    pieces = (samples[start : start + _PIECE_SAMPLES] for start in range(0, len(samples), _PIECE_SAMPLES))
    save_audio(output, pieces, rate, channels=samples.shape[1], bits=lossless_bits(samples))


def _reorder(source: PathLike, output: PathLike, *, by: str, seed: int | None, force: bool) -> RemixReport:
    """Shuffle the segments by `seed`, or reverse them if it is None."""
    if by not in ("event", "beat"):
        raise SongkinError(f"segments are by 'event' or by 'beat', not {by!r}")
    check_output(output, force)

    segmentation = _segment_audible(source)
    boundaries = segmentation.boundaries if by == "event" else segmentation.beat_boundaries()
    segment_count = len(boundaries) - 1
    if segment_count < 2:
        remedy = "try --by event" if by == "beat" else "use audio with distinct notes or strokes"
        raise UnusableAudioError(source, f"no {by}s were found in it; {remedy}")

    order = np.arange(segment_count)[::-1] if seed is None else np.random.default_rng(seed).permutation(segment_count)
    head, *segments, tail = np.split(segmentation.samples, boundaries)  # The few samples at each end stay there.
    _save(output, np.concatenate([head, *(segments[segment] for segment in order), tail]), segmentation.rate)
    return RemixReport(path=os.fspath(output), segments=segment_count, warning=segmentation.warning)


def remix_scramble(
    source: PathLike, output: PathLike, *, by: str = "event", seed: int = 0, force: bool = False
) -> RemixReport:
    """Shuffle the events or the beats of a piece (Jehan 2004, section 5.1). No sample is changed, dropped or faded.

    Args:
        source: An audio file, from 0.5 s to 90 minutes long.
        output: The ``.wav``, ``.flac``, ``.m4a`` or ``.mp3`` file to write.
        by: What a segment is: ``"event"``, or ``"beat"``, which keeps the metre.
        seed: The same seed gives the same order. Its sign is ignored.
        force: Whether to replace `output` if it exists.

    Returns:
        A report with the number of segments.

    Raises:
        UnusableAudioError: `source` is silent or too short, or has fewer than two segments.
        AudioError: `source` cannot be read, or is too long.
        SongkinError: `by` is unknown, or `output` exists, has another extension or cannot be written.

    Example:
        >>> from songkin.engine import remix_scramble
        >>> report = remix_scramble("drums.m4a", "remix-scramble.wav", by="beat", seed=7, force=True)
        >>> round(report.segments / 4)  # Bars of four beats.
        16
    """
    return _reorder(source, output, by=by, seed=abs(seed), force=force)


def remix_reverse(source: PathLike, output: PathLike, *, by: str = "event", force: bool = False) -> RemixReport:
    """Play the events or the beats of a piece last to first, each of them forwards (Jehan 2004, section 5.2).

    It sounds like the score read backwards, not like a reversed tape. No sample is changed, dropped or faded.

    Args:
        source: An audio file, from 0.5 s to 90 minutes long.
        output: The ``.wav``, ``.flac``, ``.m4a`` or ``.mp3`` file to write.
        by: What a segment is: ``"event"``, or ``"beat"``, which keeps the metre.
        force: Whether to replace `output` if it exists.

    Returns:
        A report with the number of segments.

    Raises:
        UnusableAudioError: `source` is silent or too short, or has fewer than two segments.
        AudioError: `source` cannot be read, or is too long.
        SongkinError: `by` is unknown, or `output` exists, has another extension or cannot be written.

    Example:
        >>> from songkin.engine import remix_reverse
        >>> report = remix_reverse("drums.m4a", "remix-reverse.wav", force=True)
        >>> round(report.segments / 8)  # Bars of eight strokes.
        16
    """
    return _reorder(source, output, by=by, seed=None, force=force)


def _correlation(first: Array, second: Array) -> float:
    """Return the Pearson correlation of two arrays of one shape, or 0 if either is constant."""
    first = first.ravel() - first.mean()
    second = second.ravel() - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-12))


def _save_rebuilt(
    output: PathLike, samples: Array, target: Segmentation, *, share: float, warning: str | None
) -> RemixReport:
    """Write the waveform `samples`, (samples, channels), and report how closely it imitates `target`."""
    _save(output, samples, target.rate)
    spectrogram = _spectrogram_of(samples, target.rate)
    rms_error = np.sqrt(np.mean((spectrogram - target.spectrogram) ** 2))
    return RemixReport(
        path=os.fspath(output),
        segments=len(target.waveforms),
        warning=warning,
        share=round(float(share), 4),
        error=round(float(rms_error), 4),
        spectrogram_correlation=round(_correlation(spectrogram, target.spectrogram), 4),
        loudness_correlation=round(_correlation(loudness(spectrogram), target.loudness), 4),
    )


def remix_compact(source: PathLike, output: PathLike, *, share: float = 0.3, force: bool = False) -> RemixReport:
    """Rebuild a piece from a share of its own material (Jehan 2004, section 5.3).

    Similar events are clustered, and one of each cluster is played in place of the others. It is shortened or
    lengthened to fit, so the timing holds.

    Args:
        source: An audio file, from 0.5 s to 90 minutes long.
        output: The ``.wav``, ``.flac``, ``.m4a`` or ``.mp3`` file to write.
        share: The most of the piece's length to use, above 0 and at most 1. At least one event is always used.
        force: Whether to replace `output` if it exists.

    Returns:
        A report with the share that was used, and how close the result is to `source`.

    Raises:
        UnusableAudioError: `source` is silent or too short.
        AudioError: `source` cannot be read, or is too long.
        SongkinError: `share` is out of range, or `output` exists, has another extension or cannot be written.

    Example:
        >>> from songkin.engine import remix_compact
        >>> report = remix_compact("drums.m4a", "remix-compact.wav", share=0.1, force=True)
        >>> report.share <= 0.1, report.spectrogram_correlation > 0.95
        (True, True)
    """
    if not 0 < share <= 1:
        raise SongkinError(f"the share must be above 0 and at most 1, not {share}")
    check_output(output, force)

    segmentation = _segment_audible(source)
    lengths = np.diff(segmentation.boundaries)
    representatives = clustering.representatives(segmentation.descriptions, lengths, share)
    samples = _rebuilt(segmentation, [segmentation.waveforms[event] for event in representatives])
    used_share = lengths[np.unique(representatives)].sum() / lengths.sum()
    return _save_rebuilt(output, samples, segmentation, share=used_share, warning=segmentation.warning)


def remix_cross(
    sources: Sequence[PathLike] | PathLike, target: PathLike, output: PathLike, *, force: bool = False
) -> RemixReport:
    """Rebuild one piece from the sounds of others, which is cross-synthesis (Jehan 2004, section 5.4).

    Each event of `target` is replaced by the nearest event of `sources`. That is given the length, level, swell
    and decay of the one that it replaces.

    Args:
        sources: One or more audio files that supply the sounds. Every file may be from 0.5 s to 90 minutes long.
        target: The audio file to imitate. The result has its length, sample rate and channels.
        output: The ``.wav``, ``.flac``, ``.m4a`` or ``.mp3`` file to write.
        force: Whether to replace `output` if it exists.

    Returns:
        A report with the share of `sources` that was used, and how close the result is to `target`.

    Raises:
        UnusableAudioError: An input file is silent or too short.
        AudioError: An input file cannot be read, or is too long.
        SongkinError: `sources` is empty, or `output` exists, has another extension or cannot be written.

    Example:
        >>> from songkin.engine import remix_cross
        >>> report = remix_cross("music/originals/amber-road.m4a", "drums.m4a", "remix-cross.wav", force=True)
        >>> report.loudness_correlation > 0.7
        True
    """
    source_paths = [sources] if isinstance(sources, str | os.PathLike) else sources
    if not source_paths:
        raise SongkinError("cross-synthesis needs at least one source before the target")
    check_output(output, force)

    target_piece = _segment_audible(target)
    channels = target_piece.samples.shape[1]
    source_pieces = [_segment_audible(path, rate=target_piece.rate, channels=channels) for path in source_paths]
    waveforms = [waveform for piece in source_pieces for waveform in piece.waveforms]
    descriptions = np.concatenate([piece.descriptions for piece in source_pieces])

    nearest_events = clustering.nearest(descriptions, target_piece.descriptions)
    samples = _rebuilt(target_piece, [waveforms[event] for event in nearest_events])
    _match_loudness(samples, target_piece)

    used_share = sum(len(waveforms[event]) for event in set(nearest_events)) / sum(map(len, waveforms))
    warning = next((piece.warning for piece in (target_piece, *source_pieces) if piece.warning), None)
    return _save_rebuilt(output, samples, target_piece, share=used_share, warning=warning)
