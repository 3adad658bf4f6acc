"""What each step of the default matcher contributes, and how the paper's unclear passages measure.

``covers.py`` runs these. Both score all pairs in memory, with one setting changed at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from common import in_threads, publish

from songkin.engine.arrays import Array
from songkin.engine.features.chang import paper_aac, paper_chroma
from songkin.engine.features.chroma import HARMONY, MELODY, ChromaAnalyser
from songkin.engine.features.segments import Chromagram
from songkin.engine.methods.chang import ChangMethod
from songkin.engine.methods.default import DefaultMethod
from songkin.engine.settings import ChangSettings, CoverSettings
from songkin.engine.synth import GROOVES, RATE, TIMBRES, Style, render
from songkin.index.evaluation.measures import interval, reciprocal_rank, relevant_ranks


@dataclass(frozen=True)
class Variant:
    """The default method with other settings, or with one part of the chroma in the place of the other."""

    settings: CoverSettings
    parts: tuple[int, int] = (HARMONY, MELODY)


#: By the step that each lacks.
VARIANTS = {
    "melody chroma": Variant(CoverSettings(), (HARMONY, HARMONY)),
    "nine tempi (one instead)": Variant(CoverSettings(second_grid=((1.0, 3),), refining_octaves=0)),
    "the priors on tempo and key": Variant(CoverSettings(tempo_prior=0, key_prior=0)),
    "the moving mean (the track's instead)": Variant(CoverSettings(mean_seconds=1e5)),
}


def chroma_of(samples: Array) -> Chromagram:
    """The default chroma of a synthetic waveform."""
    analyser = ChromaAnalyser(RATE)
    analyser.push(samples)
    return analyser.finish()


def generated(count: int = 30) -> list[Chromagram]:
    """Songs, then a hard version of each: another key, tempo, drift, form, instruments, melody and noise."""

    def one(number: int) -> Chromagram:
        random = np.random.default_rng(number)
        lead, backing = random.choice(list(TIMBRES), 2).tolist()
        key, tempo = random.uniform(-5, 6), random.uniform(95, 150)
        style = Style(key, tempo, lead, backing, str(random.choice(list(GROOVES))))
        if number >= count:
            form = str(random.choice(["DAE", "EBD", "DEC"]))
            style = replace(style, form=form, drift=0.08, ornament=0.5, noise=3)
        return chroma_of(render(number % count, style))

    return in_threads(one, range(2 * count))


def _average_precisions(tracks: Sequence[Chromagram], variant: Variant) -> Array:
    """For each track against all others, (tracks,). The second half of `tracks` holds the versions of the first."""
    method = DefaultMethod(variant.settings)
    tracks = [replace(track, values=track.values[:, variant.parts]) for track in tracks]
    candidates = [method.as_stored(track) for track in tracks]

    def one(number: int) -> float:
        matcher = method.matcher(tracks[number])
        others = np.delete(np.arange(len(tracks)), number)
        scores = np.array([matcher.align(candidates[other]).score for other in others])
        version = (number + len(tracks) // 2) % len(tracks)
        return 1 / relevant_ranks(scores, others == version)[0]

    return np.array(in_threads(one, range(len(tracks))))


def steps(real: list[Chromagram]) -> None:
    """MAP without each step, and the step's gain with a paired bootstrap interval."""
    rows = {name: [name] for name in ("nothing", *VARIANTS)}
    for tracks in (real, generated()):
        works = [str(number % (len(tracks) // 2)) for number in range(len(tracks))]
        whole = _average_precisions(tracks, Variant(CoverSettings()))
        rows["nothing"] += [f"{whole.mean():.3f}", ""]
        for name, variant in VARIANTS.items():
            without = _average_precisions(tracks, variant)
            low, high = interval(whole - without, works)
            rows[name] += [f"{without.mean():.3f}", f"{np.mean(whole - without):+.3f} ({low:+.3f} to {high:+.3f})"]
    header = ["Without", "MAP, covers40", "The step's gain", "MAP, generated", "The step's gain"]
    publish(None, "steps", header, rows.values())


def _paper_scores(files: Sequence[str], settings: ChangSettings, *, overlap: bool = False) -> list[str]:
    """Top-1 and MRR of the first half of `files`, which are 16 kHz AAC, against the second."""
    method = ChangMethod(settings)

    def segments(path: str) -> Chromagram:
        with paper_aac(path, own_frames=True) as reader:
            chroma = paper_chroma(reader, settings)
        stored = method.as_stored(chroma)
        if not overlap:
            return stored
        sums = chroma.pooled(stored.hop / 2, stored.hop)
        return Chromagram(sums / (sums.max(axis=2, keepdims=True) + 1e-12), stored.hop / 2, segmented=True)

    tracks, half = in_threads(segments, files), len(files) // 2

    def rank(number: int) -> int:
        scores = np.array([method.matcher(tracks[number]).score(reference) for reference in tracks[half:]])
        return relevant_ranks(scores, np.arange(half) == number)[0]

    ranks = in_threads(rank, range(half))
    return [f"{ranks.count(1)}/{half}", f"{np.mean([reciprocal_rank(rank) for rank in ranks]):.3f}"]


def readings(files: Sequence[str]) -> None:
    """List 1 against list 2 under each reading of the paper."""
    others = {
        "Equation 19 as printed, with no penalty for a mismatch": ChangSettings(mismatch=0),
        "The whole interpolated spectrum, not only its peaks": ChangSettings(peaks_only=False),
        "Frames not normalised": ChangSettings(normalise=False),
        "Every run of short frames bridged, however long": ChangSettings(bridged_run=10**9),
    }
    rows = [["Ours", *_paper_scores(files, ChangSettings())]]
    rows += [["Segments that overlap by half", *_paper_scores(files, ChangSettings(), overlap=True)]]
    rows += [[name, *_paper_scores(files, settings)] for name, settings in others.items()]
    publish("covers.md", "readings", ["Reading", "Top-1", "MRR"], rows)
