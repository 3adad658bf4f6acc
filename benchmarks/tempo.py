"""The tempo beside librosa's, the pulse, and beats in drifting music: ``python benchmarks/tempo.py [--write] [--fit]``.

Each clip's tempo is picked by a model that was fitted without it.
``--fit`` fits the one that songkin ships with instead.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
import rendered
from common import dataset, in_threads, publish, waveform
from drifting import drifting
from scipy.optimize import minimize
from scipy.special import log_softmax
from sounds import sounds

from songkin.engine import extract
from songkin.engine.arrays import Array
from songkin.engine.features.rhythm import tempo_candidates
from songkin.engine.features.tempo import MODEL_FILE, Candidates
from songkin.index import evaluate_beats
from songkin.index.evaluation.annotations import beat_measures
from songkin.index.evaluation.datasets import audio_files, load
from songkin.index.evaluation.tempo import TOLERANCE, tempo_measures
from songkin.index.evaluation.times import read_times, tempo_of

_REAL_SETS, _FOLDS = ("gtzan100", "ballroom57"), 5
#: What a rendered clip counts for beside a real one, and what the squares of the weights cost.
_RENDERED_WEIGHT, _RIDGE = 0.3, 0.03
_LIBROSA_RATE = 22050


class Clip(NamedTuple):
    """A file with a known tempo."""

    source: str
    path: str
    group: str  #: clips that must share a fold
    tempo: float
    candidates: Candidates
    has_pulse: bool


def _clip(source: str, path: str, group: str, tempo: float | None = None) -> Clip:
    found = extract(path)
    tempo = tempo or tempo_of(read_times(Path(path).with_suffix(".beats")))
    return Clip(source, path, group, tempo, tempo_candidates(found.onset_energy), found.rhythm.tempo is not None)


def _clips() -> list[Clip]:
    files = [(name, item.path, item.group or item.path) for name in _REAL_SETS for item in load(dataset(name))]
    files += [("groove", item.path, item.group, item.tempo) for item in load(rendered.groove())]
    files += [("drifting", path, path) for folder in drifting(0).values() for path in audio_files(folder)]
    return in_threads(lambda file: _clip(*file), files)


def fit(clips: Sequence[Clip]) -> Array:
    """The weights of a conditional logit, from the clips that have their true tempo among their candidates."""
    errors = [np.abs(clip.candidates.tempi / clip.tempo - 1) for clip in clips]
    known = [(clip, error.argmin()) for clip, error in zip(clips, errors, strict=True) if error.min() <= TOLERANCE]
    places = np.arange(max(len(clip.candidates.tempi) for clip, _ in known))
    terms = np.array([clip.candidates.terms().take(places, axis=0, mode="clip") for clip, _ in known])
    absent = np.array([np.where(places < len(clip.candidates.tempi), 0, -1e9) for clip, _ in known])
    is_true = np.array([places == best for _, best in known])
    counts = np.array([1 if clip.source in _REAL_SETS else _RENDERED_WEIGHT for clip, _ in known])

    def loss(weights: Array) -> tuple[float, Array]:
        logs = log_softmax(terms @ weights + absent, axis=1)
        gradient = np.einsum("n,nc,nct->t", counts, np.exp(logs) - is_true, terms)
        return _RIDGE * weights @ weights - counts @ logs[is_true], gradient + 2 * _RIDGE * weights

    return minimize(loss, np.zeros(terms.shape[2]), jac=True, method="L-BFGS-B").x


def _held_out(clips: Sequence[Clip], folds: Array) -> Array:
    """Each clip's tempo by the model of the other `folds`; 0 without a pulse."""
    models = {fold: fit([clip for clip, own in zip(clips, folds, strict=True) if own != fold]) for fold in set(folds)}
    picks = [(clip.candidates.terms() @ models[fold]).argmax() for clip, fold in zip(clips, folds, strict=True)]
    return np.array([clip.has_pulse * clip.candidates.tempi[pick] for clip, pick in zip(clips, picks, strict=True)])


def tempi(clips: Sequence[Clip]) -> None:
    """Both accuracies, on the real sets."""
    sources, true = np.array([clip.source for clip in clips]), np.array([clip.tempo for clip in clips])
    groups = np.unique([clip.group for clip in clips], return_inverse=True)[1]

    def librosas(clip: Clip) -> float:
        is_real = clip.source in _REAL_SETS
        return librosa.feature.tempo(y=waveform(clip.path, _LIBROSA_RATE), sr=_LIBROSA_RATE)[0] if is_real else 0

    estimates = {
        "Ours, in five folds": _held_out(clips, groups % _FOLDS),
        "Ours, fitted without the set": _held_out(clips, sources),
        "librosa": np.array(in_threads(librosas, clips)),
    }
    rows = [
        [
            name,
            *(
                f"{x:.0%}"
                for own in _REAL_SETS
                for x in tempo_measures(true[sources == own], found[sources == own]).values()
            ),
        ]
        for name, found in estimates.items()
    ]
    publish("rhythm.md", "tempo", ["Estimator", "`gtzan100`", "At any octave", "`ballroom57`", "At any octave"], rows)


def pulses() -> None:
    """What is said to have no pulse."""
    kinds = {f"`{name}`": audio_files(dataset(name)) for name in ("covers40", "pop", *_REAL_SETS)}
    kinds["Noise, applause, speech and drones"] = [path for path, kind in sounds().items() if "drums" not in kind]
    row = [f"{sum(not f.rhythm.tempo for f in in_threads(extract, paths))} of {len(paths)}" for paths in kinds.values()]
    publish("rhythm.md", "pulse", list(kinds), [row])


def drifting_beats() -> None:
    """On other performances and scores than those that the settings were chosen on."""

    def librosas(path: str) -> float:
        _, beats = librosa.beat.beat_track(y=waveform(path, _LIBROSA_RATE), sr=_LIBROSA_RATE, units="time")
        return beat_measures(read_times(Path(path).with_suffix(".beats")), beats)["f_measure"]

    rows = [
        [
            kind,
            f"{evaluate_beats(folder).measures['f_measure']:.3f}",
            f"{np.mean(in_threads(librosas, audio_files(folder))):.3f}",
        ]
        for kind, folder in drifting(1).items()
    ]
    publish("analysis.md", "drifting", ["Material", "Beat F", "librosa"], rows)


def main() -> None:
    """Print the tables."""
    if "--fit" in sys.argv:
        MODEL_FILE.write_text(json.dumps(fit(_clips()).round(4).tolist()) + "\n")
        return
    tempi(_clips())
    pulses()
    drifting_beats()


if __name__ == "__main__":
    main()
