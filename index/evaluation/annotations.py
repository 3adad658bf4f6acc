"""Beats, tempo, onsets, chords and key against their labels, which are mostly files beside the audio.

As in mir_eval, the *reference* is what the label says and the *estimate* is what the method finds. A file that cannot
be read counts as an empty estimate. The measures of tempo and key are written out here, so that those two work without
mir_eval. It and the analysis code are imported on first use, because search must load neither.
"""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ... import engine
from ...engine.arrays import Array
from ...engine.errors import PathLike, SongkinError, require
from ...engine.methods import DEFAULT
from ...engine.pitch import PITCH_CLASSES
from ...engine.tempo_range import TempoRange, check_tempo_range, tempo_in_range
from ...engine.text_files import read_text
from ..ingest.lists.text import Finder
from ..results import OnProgress, Problem
from . import measures
from .datasets import NO_VALUE, audio_files, column_by_file, for_each
from .times import label_file, read_chords, read_times, tempo_of

_Reference = TypeVar("_Reference")
_Estimate = TypeVar("_Estimate")

#: A tempo is right within this share of the true one or, for the second measure, of one of these multiples of it.
TOLERANCE = 0.04
_MULTIPLES = np.array([[1], [2], [3], [1 / 2], [1 / 3]])

_COLUMNS = ("key", "initialkey", "musicalkey", "tonality", "label")
_NO_KEY = (*NO_VALUE, "x", "unknown", "-1")
#: A letter, an accidental and a mode, as in ``F# minor``, ``Bbm``, ``E flat major`` or ``A:min``.
_NAME = re.compile(r"([a-g])[\s-]*(#|♯|sharp|b|♭|flat)?[\s:_-]*(major|maj|minor|min|m)?\.?", re.IGNORECASE)
#: DJs number the circle of fifths, with A for minor and B for major. C major is 8B.
_CAMELOT = re.compile(r"0?([1-9]|1[0-2])([ab])", re.IGNORECASE)
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "sharp": 1, "b": -1, "♭": -1, "flat": -1}


@dataclass(frozen=True, kw_only=True)
class AnnotationScores:
    """What `evaluate_beats`, `evaluate_onsets`, `evaluate_chords`, `evaluate_key` or `evaluate_tempo` measured.

    Attributes:
        method: The name of the analysis method.
        tracks: The number of audio files that have a label file.
        measures: Each measure by its name, from 0 to 1.
        unlabelled: The number of audio files with no label file, which are left out.
        unreadable: The labelled files that could not be analysed. They are among `tracks`, and score nothing.

    Example:
        >>> import shutil
        >>> from pathlib import Path
        >>> from songkin.index import evaluate_onsets
        >>> folder = Path(shutil.copytree("music/originals", "one-labelled"))
        >>> _ = (folder / "amber-road.onsets").write_text("0.0\\n0.577\\n")
        >>> scores = evaluate_onsets(folder)
        >>> scores.tracks, scores.unlabelled, list(scores.measures)
        (1, 5, ['f_measure', 'precision', 'recall'])
    """

    method: str
    tracks: int
    measures: dict[str, float]
    unlabelled: int
    unreadable: tuple[Problem, ...]


def evaluate_beats(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Measure beat tracking against ``.beats`` files, which hold a time in seconds on each line.

    Args:
        dataset: A folder of audio, or a CSV that lists audio. Each label file lies beside its audio, under its stem.
        method: Any method of `songkin.engine.analyze`.
        jobs: How many files are analysed at once. The default is one for each core.
        progress: Called with a `Progress` after each file.

    Returns:
        The means over tracks of ``f_measure``, within 70 ms, and of the continuity measures ``cmlc``, ``cmlt``,
        ``amlc`` and ``amlt``. The whole of each track counts, its first seconds too.

    Raises:
        SongkinError: The method is unknown, there is no label file, one is malformed, or mir_eval is not installed.

    Example:
        >>> import shutil
        >>> import numpy as np
        >>> from songkin.index import evaluate_beats
        >>> folder = shutil.copytree("music/originals", "with-beats")
        >>> np.savetxt("with-beats/amber-road.beats", np.arange(96) * 60 / 104)
        >>> evaluate_beats(folder).measures["f_measure"] > 0.9
        True
    """
    from ...engine.analysis.analyze import find_beats

    require("mir_eval", "analysis", "this evaluation")
    labels = _read_references(dataset, ".beats", read_times)
    return _score_estimates(labels, find_beats, partial(_mean_measures, beat_measures), method, jobs, progress)


def evaluate_onsets(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Measure onset detection against ``.onsets`` files, which hold a time in seconds on each line.

    Args:
        dataset: A folder of audio, or a CSV that lists audio. Each label file lies beside its audio, under its stem.
        method: Any method of `songkin.engine.analyze`.
        jobs: How many files are analysed at once. The default is one for each core.
        progress: Called with a `Progress` after each file.

    Returns:
        The means over tracks of ``f_measure``, ``precision`` and ``recall``, within 50 ms.

    Raises:
        SongkinError: The method is unknown, there is no label file, one is malformed, or mir_eval is not installed.

    Example:
        Labels that are the method's own answer give a perfect score.

        >>> import shutil
        >>> import numpy as np
        >>> from songkin.engine import analyze
        >>> from songkin.index import evaluate_onsets
        >>> folder = shutil.copytree("music/originals", "with-onsets")
        >>> np.savetxt("with-onsets/amber-road.onsets", analyze("with-onsets/amber-road.m4a").onsets)
        >>> evaluate_onsets(folder).measures
        {'f_measure': 1.0, 'precision': 1.0, 'recall': 1.0}
    """
    from ...engine.analysis.analyze import find_onsets

    require("mir_eval", "analysis", "this evaluation")
    labels = _read_references(dataset, ".onsets", read_times)
    return _score_estimates(labels, find_onsets, partial(_mean_measures, onset_measures), method, jobs, progress)


def evaluate_chords(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Measure chord recognition against ``.lab`` files, whose lines hold a start, an end and a Harte label.

    Args:
        dataset: A folder of audio, or a CSV that lists audio. Each label file lies beside its audio, under its stem.
        method: ``"default"``, ``"ravelli"`` or ``"waveform"``.
        jobs: How many files are analysed at once. The default is one for each core.
        progress: Called with a `Progress` after each file.

    Returns:
        One measure, ``accuracy``: the share of the whole set's time that has the right major or minor triad, or
        rightly none. Labels that reduce to neither, such as ``C:sus4``, are left out, as in mir_eval's ``majmin``.

    Raises:
        SongkinError: The method is unknown, there is no label file, one is malformed, or mir_eval is not installed.

    Example:
        Labels that are the method's own answer give a perfect score.

        >>> import shutil
        >>> from pathlib import Path
        >>> from songkin.engine import analyze
        >>> from songkin.index import evaluate_chords
        >>> folder = Path(shutil.copytree("music/originals", "with-chords"))
        >>> chords = analyze(folder / "amber-road.m4a").chords
        >>> _ = (folder / "amber-road.lab").write_text("".join(f"{c.start} {c.end} {c.label}\\n" for c in chords))
        >>> evaluate_chords(folder).measures
        {'accuracy': 1.0}
    """
    from ...engine.analysis.analyze import find_chords

    require("mir_eval", "analysis", "this evaluation")
    labels = _read_references(dataset, ".lab", read_chords)
    return _score_estimates(labels, find_chords, _chord_accuracy, method, jobs, progress)


def evaluate_tempo(
    dataset: PathLike, *, tempo_range: TempoRange | None = None, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Measure the tempo that songkin shows against ``.beats`` files, whose median interval gives the true one.

    The arguments and the errors are those of `evaluate_beats`, and `tempo_range` is as in `Catalogue.tracks`.
    A file with under two beats counts as unlabelled, and music in which no pulse is found counts as wrong.

    Returns:
        ``accuracy``, the share of tracks within 4%; and ``accuracy_any_octave``, which also accepts twice, three
        times, a half and a third of the true tempo.

    Example:
        >>> import shutil
        >>> import numpy as np
        >>> from songkin.index import evaluate_tempo
        >>> folder = shutil.copytree("music/originals", "with-tempo")
        >>> np.savetxt("with-tempo/amber-road.beats", np.arange(48) * 60 / 52)
        >>> evaluate_tempo(folder).measures
        {'accuracy': 0.0, 'accuracy_any_octave': 1.0}
    """

    def estimate(path: str, method: str) -> float | None:
        rhythm = engine.extract(path, method=method).rhythm
        return tempo_in_range(rhythm.tempo if rhythm else None, tempo_range)

    check_tempo_range(tempo_range)
    labels = _read_references(dataset, ".beats", lambda path: tempo_of(read_times(path)))
    return _score_estimates(labels, estimate, tempo_measures, DEFAULT, jobs, progress)


def tempo_measures(reference: Sequence[float], estimated: Sequence[float | None]) -> dict[str, float]:
    """The accuracies 1 and 2 of Gouyon et al. (2006), for beats a minute, (tracks,). No estimate is None or 0."""
    is_near = np.abs(np.array(estimated, float) / (_MULTIPLES * reference) - 1) <= TOLERANCE
    return {"accuracy": measures.mean(is_near[0]), "accuracy_any_octave": measures.mean(is_near.any(axis=0))}


def beat_measures(reference: Array, estimated: Array) -> dict[str, float]:
    """The F-measure within 70 ms, and the four continuity measures, of two arrays of seconds, (beats,)."""
    from mir_eval import beat

    cmlc, cmlt, amlc, amlt = beat.continuity(reference, estimated)
    return {"f_measure": beat.f_measure(reference, estimated), "cmlc": cmlc, "cmlt": cmlt, "amlc": amlc, "amlt": amlt}


def onset_measures(reference: Array, estimated: Array) -> dict[str, float]:
    """The F-measure, precision and recall within 50 ms, of two arrays of seconds, (onsets,)."""
    from mir_eval import onset

    f_measure, precision, recall = onset.f_measure(reference, estimated)
    return {"f_measure": f_measure, "precision": precision, "recall": recall}


def _mean_measures(
    measure: Callable[[Array, Array], dict[str, float]],
    references: list[Array],
    estimates: Sequence[Sequence[float] | None],
) -> dict[str, float]:
    """The mean over tracks of all that `measure` gives for a track's times."""
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns of empty lists, and scores them 0.
        per_track = [measure(true, np.array(found or ())) for true, found in zip(references, estimates, strict=True)]
    return {name: measures.mean([track[name] for track in per_track]) for name in per_track[0]}


def _chord_accuracy(
    references: list[tuple[Array, list[str]]], estimates: "Sequence[Sequence[engine.Chord] | None]"
) -> dict[str, float]:
    """The share of all tracks' time that has the right chord, of the time whose reference is major, minor or no chord.

    Each reference is as `read_chords` gives it. In an unreadable file nothing is right, not even a silence.
    """
    from mir_eval import chord, util

    right_seconds = comparable_seconds = 0.0
    for (true_intervals, true_labels), chords in zip(references, estimates, strict=True):
        intervals = np.reshape([(each.start, each.end) for each in chords or ()], (-1, 2))
        labels = [each.label for each in chords or ()]
        # The estimate is trimmed, or padded with no chord, to the span of the reference.
        estimate = util.adjust_intervals(intervals, labels, 0.0, true_intervals.max(), start_label="N", end_label="N")
        intervals, *both_labels = util.merge_labeled_intervals(true_intervals, true_labels, *estimate)
        durations = np.diff(intervals).ravel()
        comparisons = chord.majmin(*both_labels)  # 1 is right, 0 is wrong, -1 is not comparable.
        right_seconds += durations[comparisons > 0].sum() if chords else 0
        comparable_seconds += durations[comparisons >= 0].sum()
    return {"accuracy": round(float(right_seconds / max(comparable_seconds, 1e-9)), 4)}


def _read_references(
    dataset: PathLike, suffix: str, read: Callable[[Path], _Reference | None]
) -> tuple[dict[str, _Reference], int]:
    """Read the label file with `suffix` beside each audio file. All are read first, so that a mistake shows at once.

    Returns:
        The references by audio file; and the number of files with no label file, or for which `read` gives None.
    """
    audio_paths = audio_files(dataset)
    references = {}
    for audio_path in audio_paths:
        label_path = label_file(audio_path, suffix)
        if label_path and (reference := read(label_path)) is not None:
            references[audio_path] = reference
    if not references:
        cause = f"no audio has a {suffix} file beside it that can be used"
        raise SongkinError(f"{os.fspath(dataset)}: {cause}; add those, under the same stem")
    return references, len(audio_paths) - len(references)


def _score_estimates(
    labels: tuple[dict[str, _Reference], int],
    estimate: Callable[[str, str], _Estimate],
    score: Callable[[list[_Reference], list[_Estimate | None]], dict[str, float]],
    method: str,
    jobs: int | None,
    progress: OnProgress,
) -> AnnotationScores:
    """Analyse every labelled file, and score the whole set.

    Args:
        labels: As `_read_references` gives them.
        estimate: Analyses a file, given its path and `method`.
        score: Gives the measures, from the references and the estimates. That of an unreadable file is None.
    """
    references, unlabelled = labels
    paths = list(references)
    estimates, unreadable = for_each(lambda path: estimate(path, method), paths, jobs=jobs, progress=progress)
    return AnnotationScores(
        method=method,
        tracks=len(paths),
        measures=score(list(references.values()), list(map(estimates.get, paths))),
        unlabelled=unlabelled,
        unreadable=tuple(unreadable),
    )


def parse_key(text: str, where: str) -> str | None:
    """A key as `analyze` names it, or None if `text` says that there is none. `where` names its place in an error."""
    text = text.strip()
    if text.lower() in _NO_KEY:
        return None
    if found := _CAMELOT.fullmatch(text):
        is_minor = found[2].lower() == "a"
        tonic = 7 * (int(found[1]) - 8) + 9 * is_minor
    elif found := _NAME.fullmatch(text):
        letter, accidental, mode = found.groups("")
        tonic = PITCH_CLASSES.index(letter.upper()) + _ACCIDENTALS[accidental.lower()]
        # Without a mode, a small letter means minor.
        is_minor = mode == "m" or mode.lower().startswith("min") if mode else letter.islower()
    else:
        raise SongkinError(f"{where}: {text[:40]!r} is no key; write it as in 'F# minor', 'Bb major', 'Am' or '8A'")
    return f"{PITCH_CLASSES[tonic % 12]} {'minor' if is_minor else 'major'}"


def weighted_score(reference: str, estimated: str | None) -> float:
    """MIREX's score: 1 for the key, 0.5 for the fifth above, 0.3 for the relative key and 0.2 for the parallel one."""
    if estimated is None:
        return 0.0
    true_tonic, true_mode = reference.split()
    tonic, mode = estimated.split()
    semitones = (PITCH_CLASSES.index(tonic) - PITCH_CLASSES.index(true_tonic)) % 12
    to_relative_key = 9 if true_mode == "major" else 3
    scores = {0: 1.0, 7: 0.5} if mode == true_mode else {to_relative_key: 0.3, 0: 0.2}
    return scores.get(semitones, 0.0)


def _key_measures(references: list[str], estimates: list[str | None]) -> dict[str, float]:
    scores = list(map(weighted_score, references, estimates))
    return {"accuracy": measures.mean([score == 1 for score in scores]), "weighted": measures.mean(scores)}


def read_keys(dataset: PathLike) -> tuple[dict[str, str], int]:
    """The key of each audio file that has one, and the number of those that have none."""
    path = Path(dataset)
    if not path.exists():
        raise SongkinError(f"{path}: no such data set; name a folder or a CSV file")
    table = Finder(path).find("keys.csv") if path.is_dir() else path
    if not table:
        return _read_references(path, ".key", lambda file: parse_key(read_text(file), str(file)))
    cells = column_by_file(Path(table), _COLUMNS)
    keys = {file: key for file, (line, text) in cells.items() if (key := parse_key(text, f"{table}, line {line}"))}
    if not keys:
        raise SongkinError(f"{path}: no file has a key; fill them in")
    return keys, len(cells) - len(keys)


def evaluate_key(
    dataset: PathLike, *, method: str = DEFAULT, jobs: int | None = None, progress: OnProgress = None
) -> AnnotationScores:
    """Measure the key that `analyze` names.

    Args:
        dataset: A CSV with the columns ``path`` and ``key``; or a folder with such a ``keys.csv``, or else with a
            ``.key`` file beside each audio file.
        method, jobs, progress: As in `evaluate_chords`.

    Returns:
        ``accuracy``, the share of tracks with the very key; and ``weighted``, which is MIREX's score.

    Raises:
        SongkinError: The method is unknown, or the keys are missing or malformed.

    Example:
        >>> from pathlib import Path
        >>> from songkin.index import evaluate_key
        >>> _ = Path("keys.csv").write_text("path,key\\nmusic/originals/amber-road.m4a,A major")
        >>> evaluate_key("keys.csv").measures  # songkin names the relative key, F# minor.
        {'accuracy': 0.0, 'weighted': 0.3}
    """
    from ...engine.analysis.analyze import find_key

    return _score_estimates(read_keys(dataset), find_key, _key_measures, method, jobs, progress)
