"""The key against a table of keys, or against ``.key`` files beside the audio.

MIREX's score is written out here, because this evaluation works without mir_eval.
"""

import re
from pathlib import Path

from ...engine.errors import PathLike, SongkinError
from ...engine.methods import DEFAULT
from ...engine.pitch import PITCH_CLASSES
from ...engine.text_files import read_text
from ..ingest.lists.text import Finder
from ..results import OnProgress
from . import measures
from .annotations import AnnotationScores, read_references, score_estimates
from .datasets import NO_VALUE, column_by_file

_COLUMNS = ("key", "initialkey", "musicalkey", "tonality", "label")
_NO_KEY = (*NO_VALUE, "x", "unknown", "-1")
#: A letter, an accidental and a mode, as in ``F# minor``, ``Bbm``, ``E flat major`` or ``A:min``.
_NAME = re.compile(r"([a-g])[\s-]*(#|♯|sharp|b|♭|flat)?[\s:_-]*(major|maj|minor|min|m)?\.?", re.IGNORECASE)
#: DJs number the circle of fifths, with A for minor and B for major. C major is 8B.
_CAMELOT = re.compile(r"0?([1-9]|1[0-2])([ab])", re.IGNORECASE)
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "sharp": 1, "b": -1, "♭": -1, "flat": -1}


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
        return read_references(path, ".key", lambda file: parse_key(read_text(file), str(file)))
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

    return score_estimates(read_keys(dataset), find_key, _key_measures, method, jobs, progress)
