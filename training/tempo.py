"""Fits ``engine/features/tempo.json``: the weights that pick, of a track's candidate tempi, the one that people tap."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.features.rhythm import FRAME, default_step, modulation_scale_spectrum
from songkin.engine.features.tempo import MODEL_FILE, Candidates, candidates
from songkin.index.evaluation.annotations import TOLERANCE
from songkin.index.evaluation.datasets import audio_files, load
from songkin.index.evaluation.times import read_times, tempo_of

from .fitted_files import write_json
from .material.data import files_of, in_threads
from .material.drifting import drifting_clips
from .material.drums import rendered_drums

REAL_SETS = ("gtzan100", "ballroom57")
#: What a rendered clip counts for beside a real one.
_RENDERED_WEIGHT = 0.3
#: The L2 penalty on the weights.
_RIDGE = 0.03


class Clip(NamedTuple):
    """A file with a known tempo."""

    source: str  #: one of `REAL_SETS`, or "rendered"
    tempo: float  #: in beats a minute
    candidates: Candidates


def _clip(source: str, path: str, tempo: float | None = None) -> Clip:
    """By default, the `tempo` is that of the ``.beats`` file beside the audio."""
    tempo = tempo or tempo_of(read_times(Path(path).with_suffix(".beats")))
    onset_energy = extract(path).onset_energy
    assert tempo and onset_energy is not None
    _, powers = modulation_scale_spectrum(onset_energy, default_step(onset_energy))
    return Clip(source, tempo, candidates(powers, min(FRAME, len(onset_energy))))


def clips() -> list[Clip]:
    """The real ones, the rendered drum performances, and the music whose tempo drifts."""
    files: list[tuple] = [(source, path) for source in REAL_SETS for path in files_of(source)]
    files += [("rendered", item.path, item.tempo) for item in load(rendered_drums())]
    files += [("rendered", path) for path in audio_files(drifting_clips())]
    return in_threads(lambda file: _clip(*file), files)


def fit(clips: Sequence[Clip]) -> Array:
    """The weights of a conditional logit, from the `clips` that have their true tempo among their candidates."""
    examples = []
    for clip in clips:
        errors = np.abs(clip.candidates.tempi / clip.tempo - 1)
        if errors.min() <= TOLERANCE:
            importance = 1 if clip.source in REAL_SETS else _RENDERED_WEIGHT
            examples.append((clip.candidates.terms(), errors.argmin(), importance))

    def loss_and_gradient(weights: Array) -> tuple[float, Array]:
        loss = _RIDGE * float(weights @ weights)
        gradient = 2 * _RIDGE * weights
        for terms, right, importance in examples:
            log_probabilities = log_softmax(terms @ weights)
            loss -= importance * log_probabilities[right]
            gradient += importance * (np.exp(log_probabilities) @ terms - terms[right])
        return loss, gradient

    start = np.zeros(clips[0].candidates.terms().shape[1])
    return minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x


def train() -> None:
    write_json(MODEL_FILE, fit(clips()))
