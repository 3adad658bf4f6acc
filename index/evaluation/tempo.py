"""The tempo against the ``.beats`` files beside the audio."""

from collections.abc import Sequence

import numpy as np

from ...engine.methods import DEFAULT
from ...engine.tempo_range import TempoRange, check_tempo_range, counted
from ..catalogue import PathLike
from ..results import OnProgress
from . import measures
from .annotations import AnnotationScores, read_references, score_estimates
from .times import read_times, tempo_of

#: A tempo is right within this share of the true one or, for the second measure, of one of these multiples of it.
TOLERANCE = 0.04
_MULTIPLES = np.array([[1], [2], [3], [1 / 2], [1 / 3]])


def tempo_measures(reference: Sequence[float], estimated: Sequence[float | None]) -> dict[str, float]:
    """The accuracies 1 and 2 of Gouyon et al. (2006), for beats a minute, (tracks,). No estimate is None or 0."""
    is_near = np.abs(np.array(estimated, float) / (_MULTIPLES * reference) - 1) <= TOLERANCE
    return {"accuracy": measures.mean(is_near[0]), "accuracy_any_octave": measures.mean(is_near.any(axis=0))}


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
    from ...engine.features.extract import extract

    def estimate(path: str, method: str) -> float | None:
        rhythm = extract(path, method=method).rhythm
        return counted(rhythm.tempo if rhythm else None, tempo_range)

    check_tempo_range(tempo_range)
    labels = read_references(dataset, ".beats", lambda path: tempo_of(read_times(path)))
    return score_estimates(labels, estimate, tempo_measures, DEFAULT, jobs, progress)
