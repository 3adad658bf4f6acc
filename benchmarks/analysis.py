"""Beats, onsets, chords, genre and key by every method of `analyze`, beside librosa."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from songkin.engine.analysis.key import key_scores
from songkin.engine.analysis.midlevel import Series, mean_and_variance, texture_windows
from songkin.engine.arrays import Array, centred
from songkin.engine.methods import ANALYSIS_METHODS, DEFAULT, TIMING_METHODS
from songkin.index import evaluate_beats, evaluate_chords, evaluate_genre, evaluate_onsets
from songkin.index.evaluation.annotations import beat_measures, onset_measures
from songkin.index.evaluation.genre import cross_validate
from songkin.index.evaluation.times import read_times
from training import key as key_training
from training.material.data import dataset, files_of

from .material.progressions import progressions
from .peers import librosa
from .report import publish, run

#: The genre's accuracy is the mean over this many splits into folds.
_GENRE_REPEATS = 10


def _genres(paths: list[str]) -> Array:
    return np.array([Path(path).parent.name for path in paths])


def _our_scores(method: str) -> list[float | None]:
    """The table's columns but for the key. A method that offers only times has no chords and no genre."""
    scores: list[float | None] = [
        evaluate_beats(dataset("gtzan100"), method=method).measures["f_measure"],
        evaluate_beats(dataset("ballroom57"), method=method).measures["f_measure"],
        evaluate_onsets(dataset("ballroom57"), method=method).measures["f_measure"],
    ]
    if method not in ANALYSIS_METHODS:
        return [*scores, None, None]
    chords = evaluate_chords(progressions(), method=method).measures["accuracy"]
    genre = evaluate_genre(dataset("gtzan100"), method=method, repeats=_GENRE_REPEATS).accuracy
    return [*scores, chords, genre]


def _mean_f_measure(name: str, suffix: str, find: Callable[[str], Array], measure: Callable[..., dict]) -> float:
    """That of the times which a peer's `find` gives in a data set, against the label files with this `suffix`."""
    measures = [measure(read_times(Path(path).with_suffix(suffix)), find(path)) for path in files_of(name)]
    return float(np.mean([of_track["f_measure"] for of_track in measures]))


def _librosa_scores() -> list[float | None]:
    """It has no chord recogniser. For the genre, its MFCC go through our classifier, in the same folds as ours."""
    paths = files_of("gtzan100")
    textures = [texture_windows(Series(librosa.mfcc(path), librosa.HOP_SECONDS), mean_and_variance) for path in paths]
    predicted = cross_validate(textures, list(_genres(paths)), paths, _GENRE_REPEATS)
    return [
        _mean_f_measure("gtzan100", ".beats", librosa.beats, beat_measures),
        _mean_f_measure("ballroom57", ".beats", librosa.beats, beat_measures),
        _mean_f_measure("ballroom57", ".onsets", librosa.onsets, onset_measures),
        None,
        np.mean(predicted == _genres(paths)),
    ]


def _right_keys() -> dict[str, str]:
    """How many keys are right, by method: ours with profiles that were fitted without the clip's genre, and librosa's.

    librosa's chroma is correlated with Krumhansl and Kessler's profiles.
    """
    paths, weights, keys = key_training.labelled_clips()
    ours = np.zeros_like(keys)
    for genre in set(_genres(paths)):
        is_held_out = _genres(paths) == genre
        profiles = key_training.fit(weights[~is_held_out], keys[~is_held_out])
        ours[is_held_out] = key_scores(weights[is_held_out], profiles).argmax(axis=1)
    chromas = centred(np.array([[librosa.mean_chroma(path)] for path in paths]))
    theirs = key_scores(chromas, key_training.KRUMHANSL_PROFILES).argmax(axis=1)
    return {
        name: f"{np.sum(found == keys)}/{len(keys)}" for name, found in ((f"`{DEFAULT}`", ours), ("librosa", theirs))
    }


def accuracy() -> None:
    """The page's table."""
    scores = {f"`{method}`": _our_scores(method) for method in TIMING_METHODS}
    scores["librosa"] = _librosa_scores()
    keys = _right_keys()
    rows = []
    for name, of_method in scores.items():
        cells = ["" if score is None else f"{score:.3f}" for score in of_method]
        rows.append([name, *cells, keys.get(name, "")])
    times = ["Beat F, gtzan100", "Beat F, ballroom57", "Onset F, ballroom57"]
    publish("analysis", ["Method", *times, "Chords, rendered", "Genre, gtzan100", "Key, gtzan100"], rows)


if __name__ == "__main__":
    run(accuracy)
