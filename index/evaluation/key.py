"""The key against a table of keys, or against ``.key`` files beside the audio."""

import os
import re
from pathlib import Path

import numpy as np

from ...engine.errors import SongkinError
from ...engine.methods import ANALYSIS_METHODS, DEFAULT, check_method
from ...engine.pitch import PITCH_CLASSES
from ...engine.text_files import read_text
from ..catalogue import PathLike
from ..ingest.lists.text import Finder
from ..results import OnProgress
from .annotations import AnnotationScores, read_references
from .datasets import NO_VALUE, column_by_file, for_each

_COLUMNS = ("key", "initialkey", "musicalkey", "tonality", "label")
_NO_KEY = (*NO_VALUE, "x", "unknown", "-1")
#: A letter, an accidental and a mode, as in ``F# minor``, ``Bbm``, ``E flat major`` or ``A:min``.
_NAME = re.compile(r"([a-g])[\s-]*(#|♯|sharp|b|♭|flat)?[\s:_-]*(major|maj|minor|min|m)?\.?", re.IGNORECASE)
#: DJs number the circle of fifths, with A for minor and B for major. C major is 8B.
_CAMELOT = re.compile(r"0?([1-9]|1[0-2])([ab])", re.IGNORECASE)
_LETTERS = dict(zip("cdefgab", (0, 2, 4, 5, 7, 9, 11), strict=True))
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "sharp": 1, "b": -1, "♭": -1, "flat": -1}
#: MIREX's partial scores, by the true key's mode, the estimate's mode, and the semitones from the true tonic up to its.
_NEAR_MISSES = {
    **{(mode, mode, 7): 0.5 for mode in ("major", "minor")},
    **{("major", "minor", 9): 0.3, ("minor", "major", 3): 0.3},
    **{("major", "minor", 0): 0.2, ("minor", "major", 0): 0.2},
}


def parse_key(text: str, where: str) -> str | None:
    """A key as `analyze` names it; None if the `text` says that there is none. `where` it stands is for an error."""
    text = text.strip()
    if text.lower() in _NO_KEY:
        return None
    if found := _CAMELOT.fullmatch(text):
        is_minor = found[2].lower() == "a"
        tonic = 7 * (int(found[1]) - 8) + 9 * is_minor
    elif found := _NAME.fullmatch(text):
        letter, accidental, mode = found.groups("")
        tonic = _LETTERS[letter.lower()] + _ACCIDENTALS[accidental.lower()]
        is_minor = mode == "m" or mode.lower().startswith("min") if mode else letter.islower()
    else:
        raise SongkinError(f"{where}: {text[:40]!r} is no key; write it as in 'F# minor', 'Bb major', 'Am' or '8A'")
    return f"{PITCH_CLASSES[tonic % 12]} {'minor' if is_minor else 'major'}"


def weighted_score(reference: str, estimated: str | None) -> float:
    """MIREX's score: 1 for the key, 0.5 for the fifth above, 0.3 for the relative key and 0.2 for the parallel one."""
    if estimated is None:
        return 0.0
    (true_tonic, true_mode), (tonic, mode) = reference.split(), estimated.split()
    semitones = (PITCH_CLASSES.index(tonic) - PITCH_CLASSES.index(true_tonic)) % 12
    return 1.0 if estimated == reference else _NEAR_MISSES.get((true_mode, mode, semitones), 0.0)


def read_keys(dataset: PathLike) -> tuple[dict[str, str], int]:
    """The key of each audio file that has one, and the number of those that have none."""
    path, unlabelled = Path(dataset), 0
    if not path.exists():
        raise SongkinError(f"{path}: no such data set; name a folder or a CSV file")
    if table := (Finder(path).find("keys.csv") if path.is_dir() else path):
        cells = column_by_file(Path(table), _COLUMNS)
        keys = {file: parse_key(text, f"{table}, line {line}") for file, (line, text) in cells.items()}
    else:
        keys, unlabelled = read_references(path, ".key", lambda file: parse_key(read_text(file, None, None), str(file)))
    known = {file: key for file, key in keys.items() if key}
    if not known:
        raise SongkinError(f"{os.fspath(dataset)}: no file has a key; fill them in")
    return known, unlabelled + len(keys) - len(known)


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

    check_method(method, ANALYSIS_METHODS)
    references, unlabelled = read_keys(dataset)
    estimates, unreadable = for_each(
        lambda path: find_key(path, method), list(references), jobs=jobs, progress=progress
    )
    scores = np.array([weighted_score(key, estimates.get(path)) for path, key in references.items()])
    return AnnotationScores(
        method=method,
        tracks=len(references),
        measures={"accuracy": round(float((scores == 1).mean()), 4), "weighted": round(float(scores.mean()), 4)},
        unlabelled=unlabelled,
        unreadable=tuple(unreadable),
    )
