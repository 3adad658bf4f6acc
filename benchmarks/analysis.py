"""Beats, onsets, chords and genre beside librosa, and by bitrate: ``python benchmarks/analysis.py [--write]``."""

import shutil
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import librosa
import numpy as np
import rendered
from common import CACHE, ROOT, dataset, derived, in_threads, publish, waveform

from songkin.cli.plots.figure import drawing
from songkin.engine import sparse_encode
from songkin.engine.analysis.analyze import find_times
from songkin.engine.analysis.frontend import represent
from songkin.engine.analysis.genre import texture_windows
from songkin.engine.analysis.midlevel import CHROMA, ONSETS, TIMBRE, Series
from songkin.engine.arrays import Array
from songkin.engine.source import open_container
from songkin.engine.sparse import file as sparse_file
from songkin.engine.sparse.container import SparseContainer
from songkin.index import evaluate_beats, evaluate_chords, evaluate_genre, evaluate_onsets
from songkin.index.evaluation.annotations import beat_measures, onset_measures
from songkin.index.evaluation.genre import cross_validate
from songkin.index.evaluation.times import read_times

_RATE, _METHODS = 22050, ("default", "ravelli", "waveform")
#: The comparison by bitrate uses the middle of each gtzan100 clip, and some of the progressions, to stay quick.
_CLIP, _PROGRESSIONS = (10, 19), 6


def _librosa_beats(path: Path) -> Array:
    return librosa.beat.beat_track(y=waveform(path, _RATE), sr=_RATE, units="time")[1]


def _librosa_onsets(path: Path) -> Array:
    return librosa.onset.onset_detect(y=waveform(path, _RATE), sr=_RATE, units="time")


def _librosa_f(name: str, suffix: str, find: Callable[[Path], Array], measure: Callable) -> float:
    files = sorted(dataset(name).glob("*/*.m4a"))
    return float(np.mean([measure(read_times(path.with_suffix(suffix)), find(path))["f_measure"] for path in files]))


def _librosa_genre() -> float:
    files = sorted(dataset("gtzan100").glob("*/*.m4a"))
    windows = [
        texture_windows(Series(librosa.feature.mfcc(y=waveform(f, _RATE), sr=_RATE).T, 512 / _RATE)) for f in files
    ]
    labels = [path.parent.name for path in files]
    return float(np.mean(cross_validate(windows, labels, list(map(str, files)), 10) == np.array(labels)))


def accuracy() -> None:
    """Every method on the sets as they are."""
    gtzan, ballroom, chords, rows = dataset("gtzan100"), dataset("ballroom57"), rendered.progressions(), []
    for method in (*_METHODS, "events"):
        jobs = ((evaluate_beats, gtzan), (evaluate_beats, ballroom), (evaluate_onsets, ballroom))
        scores = [evaluate(data, method=method).measures["f_measure"] for evaluate, data in jobs]
        if method != "events":
            scores += [
                evaluate_chords(chords, method=method).measures["accuracy"],
                evaluate_genre(gtzan, method=method).accuracy,
            ]
        rows.append([f"`{method}`", *(f"{score:.3f}" for score in scores), "", ""][:6])
    theirs = [_librosa_f(name, ".beats", _librosa_beats, beat_measures) for name in ("gtzan100", "ballroom57")]
    theirs.append(_librosa_f("ballroom57", ".onsets", _librosa_onsets, onset_measures))
    rows.append(["librosa", *(f"{score:.3f}" for score in theirs), "", f"{_librosa_genre():.3f}"])
    header = [
        "Method",
        "Beat F, gtzan100",
        "Beat F, ballroom57",
        "Onset F, ballroom57",
        "Chords, rendered",
        "Genre, gtzan100",
    ]
    publish("analysis.md", "accuracy", header, rows)


def _sources() -> list[Path]:
    """44.1 kHz WAV files with their labels, under ``clips`` and ``chords``."""

    def clip(path: Path) -> Path:
        cut = slice(*(44100 * seconds for seconds in _CLIP))
        made = derived(
            f"coded/wav/clips/{path.parent.name}/{path.stem}.wav", lambda: [waveform(path, 44100)[cut]], 44100
        )
        beats = read_times(path.with_suffix(".beats"))
        np.savetxt(made.with_suffix(".beats"), beats[(beats >= _CLIP[0]) & (beats < _CLIP[1])] - _CLIP[0], "%.3f")
        return made

    (folder := CACHE / "coded" / "wav" / "chords").mkdir(parents=True, exist_ok=True)
    for name in (f"{n}.{suffix}" for n in range(_PROGRESSIONS) for suffix in ("wav", "lab")):
        shutil.copy(rendered.progressions(_PROGRESSIONS) / name, folder)
    return [*in_threads(clip, sorted(dataset("gtzan100").glob("*/*.m4a"))), *folder.glob("*.wav")]


def _cut_sparse(source: Path, target: Path, kbps: int) -> None:
    """The file at 128 kbps, with every frame cut to `kbps`."""
    whole = source.with_suffix(".sparse")
    if not whole.exists():
        sparse_encode(source, whole, kbps=128)
    container = open_container(whole)
    assert isinstance(container, SparseContainer)
    file = container.sparse
    frames = (frame[: sparse_file.frame_budget(kbps, file.rate, file.samples)] for frame in file.frames())
    target.write_bytes(sparse_file.header(file.rate, file.samples, {}) + b"".join(sparse_file.packets(frames)))
    container.close()


def _coded(sources: list[Path], suffix: str, kbps: int) -> Path:
    name = f"coded/{suffix}-{kbps}"

    def one(source: Path) -> None:
        target = (CACHE / name / source.relative_to(CACHE / "coded" / "wav")).with_suffix(f".{suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        if suffix == "8mdct":
            _cut_sparse(source, target, kbps)
        else:
            derived(str(target), lambda: [waveform(source, 44100)], 44100, kbps=kbps)
        for label in filter(Path.exists, map(source.with_suffix, (".beats", ".lab"))):
            shutil.copy(label, target.parent)

    in_threads(one, sources)
    return CACHE / name


def _milliseconds(job: Callable[[Path], object], files: list[Path]) -> float:
    """Processor time for a minute of audio."""
    job(files[0])
    started = time.process_time()
    for path in files:
        job(path)
    return (time.process_time() - started) * 60_000 / len(files) / (_CLIP[1] - _CLIP[0])


def _measured(folder: Path, suffix: str, method: str) -> list[float]:
    """Beat F, chord accuracy, genre accuracy, and the time of the three representations."""
    files = sorted(folder.glob(f"clips/*/*.{suffix}"))[::10]
    return [
        evaluate_beats(folder / "clips", method=method).measures["f_measure"],
        evaluate_chords(folder / "chords", method=method).measures["accuracy"],
        evaluate_genre(folder / "clips", method=method, repeats=3).accuracy,
        _milliseconds(lambda path: represent(path, method, ONSETS, CHROMA, TIMBRE), files),
    ]


def bitrates() -> None:
    """The paper's comparison: the transform domain against synthesis and analysis."""
    sources, results = _sources(), {}
    codecs = {"AAC": ("m4a", (32, 64, 128)), "MP3": ("mp3", (32, 64, 128)), "8xMDCT": ("8mdct", (2, 8, 32, 64, 128))}
    reference = _measured(CACHE / "coded" / "wav", "wav", "waveform")
    rows = [["Uncoded", "", *(f"{value:.2f}" for value in reference[:3]), f"{reference[3]:.0f}", ""]]
    for name, (suffix, rates) in codecs.items():
        for kbps in rates:
            folder = _coded(sources, suffix, kbps)
            ours, theirs = results[name, kbps] = [
                _measured(folder, suffix, method) for method in ("ravelli", "waveform")
            ]
            cells = [f"{a:.2f} / {b:.2f}" for a, b in zip(ours[:3], theirs, strict=False)]
            rows.append([name, kbps, *cells, f"{ours[3]:.0f} / {theirs[3]:.0f}", f"{theirs[3] / ours[3]:.1f}x"])
    titles = ["Beat F", "Chord accuracy", "Genre accuracy", "ms for a minute"]
    publish("analysis.md", "bitrates", ["Codec", "kbps", *titles, "Speed-up"], rows, timed=True)
    with drawing((ROOT / "docs" if "--write" in sys.argv else CACHE) / "bitrates.png", 11, 3.2) as figure:
        for n, axes in enumerate(figure.subplots(1, 4)):
            for colour, (name, (_, rates)) in enumerate(codecs.items()):
                for domain, (style, words) in enumerate((("o-", "transform domain"), ("x:", "time domain"))):
                    values = [results[name, kbps][domain][n] for kbps in rates]
                    axes.plot(rates, values, style, color=f"C{colour}", markersize=4, label=f"{name}, {words}")
            axes.axhline(reference[n], color="0.5", linewidth=0.8, label="Uncoded")
            axes.set(xscale="log", xlabel="kbps", title=titles[n], ylim=(0, 1 if n < 3 else None))
            axes.set_xticks(rates, list(map(str, rates)))
            axes.minorticks_off()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)


def beats_by_format() -> None:
    """The default's beats from coded files: their agreement with those from WAV, and their speed."""
    sources, rows = _sources(), []
    beats = partial(find_times, method="default", what="beats")
    plain = [np.array(beats(path)) for path in sorted(CACHE.glob("coded/wav/clips/*/*.wav"))[::4]]
    for name, suffix in (("AAC", "m4a"), ("MP3", "mp3")):
        files = sorted(_coded(sources, suffix, 128).glob(f"clips/*/*.{suffix}"))[::4]
        gaps = [
            np.abs(np.array(beats(path))[:, None] - times).min(axis=0) for path, times in zip(files, plain, strict=True)
        ]
        ours, theirs = (np.median([_milliseconds(job, files) for _ in range(3)]) for job in (beats, _librosa_beats))
        rows.append(
            [
                f"{name}, 128 kbps",
                f"{1000 * np.median(np.concatenate(gaps)):.0f} ms",
                f"{ours:.0f}",
                f"{theirs:.0f}",
                f"{theirs / ours:.1f}x",
            ]
        )
    header = ["Format", "Median distance from WAV's beats", "Ours, ms for a minute", "Decode and librosa", "Ratio"]
    publish("analysis.md", "beats", header, rows, timed=True)


if __name__ == "__main__":
    parts = (accuracy, beats_by_format, bitrates)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
