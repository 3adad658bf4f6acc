"""What each step of the default matcher contributes, and how the paper's unclear passages measure.

Run by ``covers.py``. Everything here scores all pairs in memory, with one step taken out at a time.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from common import in_threads, publish

from songkin.engine.arrays import Array
from songkin.engine.features import stored
from songkin.engine.features.chang import Reading, paper_aac, paper_chroma
from songkin.engine.features.chroma import HARMONY, MELODY, ChromaAnalyser
from songkin.engine.features.segments import PAPER_FRAME_SECONDS, Chromagram
from songkin.engine.features.stored import load_chroma, store_chroma
from songkin.engine.match import calibration, cover, similarity
from songkin.engine.match.chang import MISMATCH, ChangMatcher
from songkin.engine.synth import GROOVES, RATE, TIMBRES, Style, render
from songkin.index.evaluation.measures import interval, relevant_ranks


def chroma_of(samples: Array) -> Chromagram:
    """The default chroma of a synthetic waveform."""
    analyser = ChromaAnalyser(RATE)
    analyser.push(samples)
    return analyser.finish()


def generated(count: int = 30) -> list[Chromagram]:
    """Songs, then a hard version of each: another key, tempo, drift, form, instruments, melody and noise."""

    def one(number: int) -> Chromagram:
        random, song = np.random.default_rng(number), number % count
        lead, backing = random.choice(list(TIMBRES), 2).tolist()
        style = Style(random.uniform(-5, 6), random.uniform(95, 150), lead, backing, str(random.choice(list(GROOVES))))
        if number >= count:
            style = replace(style, form=str(random.choice(["DAE", "EBD", "DEC"])), drift=0.08, ornament=0.5, noise=3)
        return chroma_of(render(song, style))

    return in_threads(one, range(2 * count))


def _reciprocal_ranks(tracks: list[Chromagram]) -> Array:
    """For each track, against all others. Track ``n`` and track ``n + len / 2`` are versions."""
    candidates = [load_chroma(*store_chroma(track, "default"), "default") for track in tracks]

    def one(n: int) -> float:
        matcher, others = cover.CoverMatcher(tracks[n]), np.delete(np.arange(len(tracks)), n)
        scores = np.array([matcher.examine(candidates[other]).score for other in others])
        return 1 / relevant_ranks(scores, others == (n + len(tracks) // 2) % len(tracks))[0]

    return np.array(in_threads(one, range(len(tracks))))


def _variants() -> Iterator[tuple[str, AbstractContextManager[object], list[int]]]:
    both, score, align = [HARMONY, MELODY], calibration.score, similarity.align
    yield "melody chroma", nullcontext(), [HARMONY, HARMONY]
    yield "harmony chroma", nullcontext(), [MELODY, MELODY]
    yield (
        "graded cells (binary instead)",
        patch.object(cover, "align", lambda *a, graded: align(*a, graded=False)),
        both,
    )
    yield "three tempi (one instead)", patch.object(cover, "TEMPI", (1.0,)), both
    yield "three keys (one instead)", patch.object(cover, "KEYS", 1), both
    yield "dynamic segments (fixed instead)", patch.object(stored, "segment_size", lambda _: 14), both
    yield "the guard against loops", patch.object(calibration, "score", lambda *a, chance: score(*a)), both


def steps(real: list[Chromagram]) -> None:
    """MAP without each step, and the step's gain with a paired bootstrap interval."""
    sets = [real, generated()]
    whole = [_reciprocal_ranks(tracks) for tracks in sets]
    rows = [["nothing", *(cell for ranks in whole for cell in (f"{ranks.mean():.3f}", ""))]]
    for name, change, parts in _variants():
        rows.append([name])
        for tracks, base in zip(sets, whole, strict=True):
            with change:
                ranks = _reciprocal_ranks([replace(track, values=track.values[:, parts]) for track in tracks])
            low, high = interval(base - ranks, [str(n % (len(tracks) // 2)) for n in range(len(tracks))])
            rows[-1] += [f"{ranks.mean():.3f}", f"{np.mean(base - ranks):+.3f} ({low:+.3f} to {high:+.3f})"]
    header = ["Without", "MAP, covers40", "The step's gain", "MAP, generated", "The step's gain"]
    publish("covers.md", "steps", header, rows)


def readings(files: list[str]) -> None:
    """List 1 against list 2 (the halves of `files`, as 16 kHz AAC) under each reading of the paper."""

    def chroma(reading: Reading, path: str) -> Chromagram:
        with paper_aac(path, own_frames=True) as reader:
            return paper_chroma(reader, reading)

    def measured(tracks: list[Chromagram], mismatch: float = MISMATCH, overlap: int = 1) -> list[str]:
        spans = [store_chroma(track, "chang")[0] * PAPER_FRAME_SECONDS for track in tracks]
        segments = [
            Chromagram(t.pooled(span / overlap, span), span / overlap) for t, span in zip(tracks, spans, strict=True)
        ]
        segments = [replace(s, values=s.values / (s.values.max(axis=2, keepdims=True) + 1e-12)) for s in segments]
        half = len(tracks) // 2
        scores = in_threads(
            lambda query: list(map(ChangMatcher(query, mismatch).screen, segments[half:])), segments[:half]
        )
        ranks = np.array([relevant_ranks(np.array(row), np.arange(half) == n)[0] for n, row in enumerate(scores)])
        return [f"{(ranks == 1).sum()}/{half}", f"{np.mean((ranks <= 10) / ranks):.3f}"]

    ours = in_threads(partial(chroma, Reading()), files)
    rows = [
        ["Ours", *measured(ours)],
        ["Equation 19 as printed, with no penalty for a mismatch", *measured(ours, mismatch=0)],
        ["Segments that overlap by half", *measured(ours, overlap=2)],
    ]
    for name, reading in {
        "The whole interpolated spectrum, not only its peaks": Reading(peaks_only=False),
        "Chromagram not normalised": Reading(normalise=False),
        "Every run of short frames bridged, however long": Reading(bridged_run=10**9),
    }.items():
        rows.append([name, *measured(in_threads(partial(chroma, reading), files))])
    publish("covers.md", "readings", ["Reading", "Top-1", "MRR"], rows)
