"""The tempo beside librosa's, and search by rhythm beside the method of Marchand and Peeters."""

from functools import partial
from pathlib import Path

import numpy as np

from songkin.engine.arrays import Array
from songkin.engine.features import groove, tempo
from songkin.engine.features.groove import stacked
from songkin.index import evaluate_rhythm, evaluate_tempo
from songkin.index.evaluation.annotations import tempo_measures
from training import groove as groove_training
from training import tempo as tempo_training
from training.fitted_files import substituted
from training.material.audio import cached_audio, filtered, waveform
from training.material.data import dataset, files_of, in_threads
from training.material.drums import rendered_drums
from training.material.sounds import sounds

from .peers import librosa
from .report import publish, run, show

_CHANCE_LEVELS = (0.001, 0.01, 0.1, 0.5)
#: The changed copies of a clip: the end of the file's name, its sample rate, its kbps, and FFmpeg's filters.
_CHANGES = {
    "15% slower, same pitch": ("slow.wav", 22050, 0, "atempo=0.85"),
    "15% faster, same pitch": ("fast.wav", 22050, 0, "atempo=1.15"),
    "15% slower, like a tape": ("tape-slow.wav", 22050, 0, "asetrate=18743,aresample=22050"),
    "15% faster, like a tape": ("tape-fast.wav", 22050, 0, "asetrate=25358,aresample=22050"),
    "MP3, 22.05 kHz, 48 kbps": ("22.mp3", 22050, 48, "anull"),
    "MP3, 44.1 kHz, 128 kbps": ("44.mp3", 44100, 128, "anull"),
    "AAC, 48 kHz, 96 kbps": ("48.m4a", 48000, 96, "anull"),
    "WAV, 32 kHz": ("32.wav", 32000, 0, "anull"),
}


def accuracy() -> None:
    """The page's table, and the tempo at any octave. Each set's tempi come from a model that has not seen the set."""
    clips = tempo_training.clips()
    rows = []
    octave_rows = []
    for name in tempo_training.REAL_SETS:
        with substituted(tempo, "MODEL_FILE", tempo_training.fit([clip for clip in clips if clip.source != name])):
            ours = evaluate_tempo(dataset(name)).measures
        true_tempi = [clip.tempo for clip in clips if clip.source == name]
        theirs = tempo_measures(true_tempi, in_threads(librosa.tempo, files_of(name)))
        rows.append([f"Tempo, `{name}`", f"{ours['accuracy']:.0%}", f"librosa: {theirs['accuracy']:.0%}"])
        octave_rows.append([name, *(f"{measures['accuracy_any_octave']:.0%}" for measures in (ours, theirs))])
    show("The tempo at any octave", ["Set", "songkin", "librosa"], octave_rows)

    methods = ("default", "marchand")
    ballroom = [evaluate_rhythm(dataset("ballroom57"), method=method) for method in methods]
    drums = [evaluate_rhythm(rendered_drums(), method=method) for method in methods]
    styles: dict[str, list] = {
        "Style, `ballroom57`": [scores.accuracy for scores in ballroom],
        "The same, from other tempi only": [scores.accuracy_other_tempi for scores in ballroom],
        "Style, `groove`": [scores.accuracy for scores in drums],
    }
    rows += [[name, f"{default:.1%}", f"`marchand`: {paper:.1%}"] for name, (default, paper) in styles.items()]
    publish("rhythm", ["Measure", "songkin", "Peer"], rows)


def pulse() -> None:
    """How many tracks are said to have no pulse."""
    files = {name: files_of(name) for name in ("covers40", "pop", *tempo_training.REAL_SETS)}
    files["Sounds without a beat"] = [path for path, kind in sounds().items() if "drums" not in kind]
    row = []
    for paths in files.values():
        count = sum(rhythm.tempo is None for rhythm in groove_training.rhythms(paths))
        row.append(f"{count}/{len(paths)}")
    show("No pulse", list(files), [row])


def chance() -> None:
    """The share of a set's pairs whose `chance` is under each level, by a model that was fitted without the set."""
    rhythms = {name: groove_training.rhythms_with_pulse(name) for name in groove_training.SETS}
    rows = []
    for name in rhythms:
        model = groove_training.fit([rhythm for other in rhythms if other != name for rhythm in rhythms[other]])
        tracks = stacked(rhythms[name])
        with substituted(groove, "MODEL_FILE", model._asdict()):
            chances = np.array(list(map(groove.chances, tracks.patterns, groove_training.distances_to_others(tracks))))
        rows.append([name, *(f"{np.mean(chances < level):.3f}" for level in _CHANCE_LEVELS)])
    show("How far `chance` holds", ["Pairs within", *(f"Under {level}" for level in _CHANCE_LEVELS)], rows)


def _changed_copy(ending: str, rate: int, kbps: int, filters: str, path: str) -> Path:
    def samples() -> Array:
        return filtered(waveform(path, rate), rate, filters)

    return cached_audio(f"changed/{Path(path).stem}.{ending}", samples, rate, kbps=kbps)


def invariance() -> None:
    """How often the nearest rhythm to a changed clip of `gtzan100` is that of its original."""
    clips = files_of("gtzan100")
    originals = stacked(groove_training.rhythms(clips))
    rows = []
    for name, change in _CHANGES.items():
        copies = in_threads(partial(_changed_copy, *change), clips)
        nearest = groove.distances(stacked(groove_training.rhythms(copies)), originals).argmin(axis=1)
        rows.append([name, f"{np.mean(nearest == np.arange(len(clips))):.0%}"])
    show("Changes of tempo and format", ["The query is the clip", "Its original is first"], rows)


if __name__ == "__main__":
    run(accuracy, pulse, chance, invariance)
