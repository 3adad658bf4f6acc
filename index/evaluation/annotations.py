"""Beats, onsets and chords against the label files beside the audio, with mir_eval's measures."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import SongkinError, require
from ...engine.methods import ANALYSIS_METHODS, DEFAULT, TIMING_METHODS, check_method
from ..catalogue import OnProgress, PathLike
from ..results import Problem
from .datasets import audio_files
from .files import for_each
from .times import label_file, read_chords, read_times


@dataclass(frozen=True, kw_only=True)
class AnnotationScores:
    """What `evaluate_beats`, `evaluate_onsets` or `evaluate_chords` measured."""

    method: str
    tracks: int
    measures: dict[str, float]  #: each from 0 to 1
    unlabelled: int  #: audio files with no label file, which are left out
    unreadable: tuple[Problem, ...]  #: these score nothing


def beat_measures(reference: Array, estimated: Array) -> dict[str, float]:
    """F within 70 ms and the four continuity measures, on the whole clip."""
    from mir_eval import beat

    continuity = dict(zip(("cmlc", "cmlt", "amlc", "amlt"), beat.continuity(reference, estimated), strict=True))
    return {"f_measure": beat.f_measure(reference, estimated), **continuity}


def onset_measures(reference: Array, estimated: Array) -> dict[str, float]:
    """F, precision and recall within 50 ms."""
    from mir_eval import onset

    return dict(zip(("f_measure", "precision", "recall"), onset.f_measure(reference, estimated), strict=True))


def chord_seconds(reference: tuple[Array, list[str]], estimated: Any) -> tuple[float, float]:
    """The seconds that are right, and those whose labelled chord can be told as major, minor or none."""
    from mir_eval import chord, util

    spans = np.array([(c.start, c.end) for c in estimated]).reshape(-1, 2)
    ours = util.adjust_intervals(spans, [c.label for c in estimated], 0.0, reference[0].max(), "N", "N")
    intervals, theirs, guessed = util.merge_labeled_intervals(*reference, *ours)
    right, seconds = chord.majmin(theirs, guessed), np.diff(intervals).ravel()
    return float(seconds[right > 0].sum()) if estimated else 0.0, float(seconds[right >= 0].sum())


def _labelled(dataset: PathLike, suffix: str, read: Callable[[Path], Any]) -> tuple[dict[str, Any], int]:
    """Each file's labels, all read before any audio is, and how many files have none."""
    require("mir_eval", "analysis", "this evaluation")
    files = audio_files(dataset)
    labels = {path: read(found) for path in files if (found := label_file(path, suffix))}
    if not labels:
        raise SongkinError(
            f"{os.fspath(dataset)}: no audio has a {suffix} file beside it; add those, under the same stem"
        )
    return labels, len(files) - len(labels)


def _evaluate_times(
    what: str, dataset: PathLike, method: str, jobs: int | None, progress: OnProgress
) -> AnnotationScores:
    from ...engine.analysis.analyze import find_times

    check_method(method, TIMING_METHODS)
    labels, unlabelled = _labelled(dataset, f".{what}", read_times)
    found, unreadable = for_each(
        lambda path: find_times(path, method, what), list(labels), jobs=jobs, progress=progress
    )
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns of empty lists, and scores them 0.
        measure = beat_measures if what == "beats" else onset_measures
        rows = [measure(times, np.array(found.get(path, ()))) for path, times in labels.items()]
    means = {name: round(float(np.mean([row[name] for row in rows])), 4) for name in rows[0]}
    return AnnotationScores(
        method=method, tracks=len(rows), measures=means, unlabelled=unlabelled, unreadable=tuple(unreadable)
    )


def evaluate_beats(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Against ``.beats`` files: the mean ``f_measure``, ``cmlc``, ``cmlt``, ``amlc`` and ``amlt``."""
    return _evaluate_times("beats", dataset, method, jobs, progress)


def evaluate_onsets(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Against ``.onsets`` files: the mean ``f_measure``, ``precision`` and ``recall``."""
    return _evaluate_times("onsets", dataset, method, jobs, progress)


def evaluate_chords(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Against ``.lab`` files: major/minor ``accuracy``, by duration over the whole set."""
    from ...engine.analysis.analyze import find_chords

    check_method(method, ANALYSIS_METHODS)
    labels, unlabelled = _labelled(dataset, ".lab", read_chords)
    found, unreadable = for_each(lambda path: find_chords(path, method), list(labels), jobs=jobs, progress=progress)
    right, judged = np.sum([chord_seconds(labelled, found.get(path, ())) for path, labelled in labels.items()], axis=0)
    measures = {"accuracy": round(float(right / max(judged, 1e-9)), 4)}
    return AnnotationScores(
        method=method, tracks=len(labels), measures=measures, unlabelled=unlabelled, unreadable=tuple(unreadable)
    )
