"""Beats, onsets, chords and genre beside librosa, and by bitrate: ``python benchmarks/analysis.py [PART] [--write]``.

The parts are ``accuracy``, ``beats_by_format`` and ``bitrates``. If none is named, all run. The last two work on a
short test set in several encodings. Each encoding is a folder that holds ``clips``, with beat and genre labels, and
``chords``.
"""

import shutil
import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
import rendered
from common import CACHE, ROOT, dataset, derived, in_threads, publish, waveform

from songkin.cli.plots.figure import drawing
from songkin.engine import sparse_encode
from songkin.engine.analysis.analyze import find_beats
from songkin.engine.analysis.methods import analysis_method
from songkin.engine.analysis.midlevel import CHROMA, ONSETS, TIMBRE, Series
from songkin.engine.analysis.textures import mean_and_variance, texture_windows
from songkin.engine.arrays import Array
from songkin.engine.methods import ANALYSIS_METHODS, DEFAULT, TIMING_METHODS
from songkin.engine.source import open_container
from songkin.engine.sparse import file as sparse_file
from songkin.engine.sparse.container import SparseContainer
from songkin.index import evaluate_beats, evaluate_chords, evaluate_genre, evaluate_onsets
from songkin.index.evaluation.annotations import beat_measures, onset_measures
from songkin.index.evaluation.genre import cross_validate
from songkin.index.evaluation.times import read_times

#: librosa's own defaults: its sample rate, and the samples between its frames.
_LIBROSA_RATE = 22050
_LIBROSA_HOP = 512
#: Splits into folds for genre: on the whole of gtzan100, and on the short test set.
_GENRE_REPEATS = 10
_SHORT_GENRE_REPEATS = 3

#: To stay quick, the short test set has only the middle of each gtzan100 clip, and some of the progressions.
_CLIP_START_SECONDS = 10
_CLIP_END_SECONDS = 19
_PROGRESSION_COUNT = 6
_UNCODED_RATE = 44100
_UNCODED_FOLDER = CACHE / "coded" / "wav"
#: `bitrates` times one clip in this many, and `beats_by_format` uses one in this many.
_BITRATE_CLIP_STEP = 10
_FORMAT_CLIP_STEP = 4
#: `beats_by_format` codes at this bitrate, and reports the median of this many timings.
_FORMAT_KBPS = 128
_TIMING_RUNS = 7
#: In each timing, the rivals take so many turns, so that a change in the machine's speed meets both.
_TURNS = 5

#: The two methods that Ravelli, Richard and Daudet (2010) compare.
_TRANSFORM_DOMAIN = "ravelli"
_TIME_DOMAIN = "waveform"


class _Codec(NamedTuple):
    name: str
    suffix: str
    bitrates: tuple[int, ...]  #: In kbps.


_AAC = _Codec("AAC", "m4a", (32, 64, 128))
_MP3 = _Codec("MP3", "mp3", (32, 64, 128))
_SPARSE = _Codec("8xMDCT", "8mdct", (2, 8, 32, 64, 128))
_CODECS = (_AAC, _MP3, _SPARSE)


class _Scores(NamedTuple):
    """Of one method on one encoding of the short test set."""

    beat_f_measure: float
    chord_accuracy: float
    genre_accuracy: float
    milliseconds: float  #: Processor time for the three representations of a minute of audio.

    def cells(self) -> list[str]:
        shares = (self.beat_f_measure, self.chord_accuracy, self.genre_accuracy)
        return [*(f"{share:.2f}" for share in shares), f"{self.milliseconds:.0f}"]


#: The title of each field of `_Scores`, and the top of its axis in the picture.
_SCORE_AXES = {"Beat F": 1, "Chord accuracy": 1, "Genre accuracy": 1, "ms for a minute": None}
#: By codec, bitrate and method.
_CodedScores = dict[tuple[_Codec, int, str], _Scores]


def accuracy() -> None:
    """Every method, and librosa, on the data sets as they are."""
    gtzan = dataset("gtzan100")
    ballroom = dataset("ballroom57")
    progressions = rendered.progressions()
    rows = []
    for method in TIMING_METHODS:
        chords = genre = None
        if method in ANALYSIS_METHODS:
            chords = evaluate_chords(progressions, method=method).measures["accuracy"]
            genre = evaluate_genre(gtzan, method=method, repeats=_GENRE_REPEATS).accuracy
        scores = [
            evaluate_beats(gtzan, method=method).measures["f_measure"],
            evaluate_beats(ballroom, method=method).measures["f_measure"],
            evaluate_onsets(ballroom, method=method).measures["f_measure"],
            chords,
            genre,
        ]
        rows.append(_accuracy_row(f"`{method}`", scores))
    librosa_scores = [
        _mean_f_measure(gtzan, ".beats", _librosa_beats, beat_measures),
        _mean_f_measure(ballroom, ".beats", _librosa_beats, beat_measures),
        _mean_f_measure(ballroom, ".onsets", _librosa_onsets, onset_measures),
        None,  # It has no chord recogniser.
        _librosa_genre_accuracy(gtzan),
    ]
    rows.append(_accuracy_row("librosa", librosa_scores))
    header = [
        "Method",
        "Beat F, gtzan100",
        "Beat F, ballroom57",
        "Onset F, ballroom57",
        "Chords, rendered",
        "Genre, gtzan100",
    ]
    publish("analysis.md", "accuracy", header, rows)


def beats_by_format() -> None:
    """The default's beats from coded files: their distance from those of the uncoded files, and their speed."""
    sources = _make_uncoded_set()
    default_beats = partial(find_beats, method=DEFAULT)
    uncoded_beats = [default_beats(path) for path in _clips(_UNCODED_FOLDER, "wav")[::_FORMAT_CLIP_STEP]]
    rows = []
    for codec in (_AAC, _MP3):
        folder = _make_coded_set(sources, codec, _FORMAT_KBPS)
        clips = _clips(folder, codec.suffix)[::_FORMAT_CLIP_STEP]
        distances = [
            _distances_to_nearest(beats, default_beats(path)) for beats, path in zip(uncoded_beats, clips, strict=True)
        ]
        distance_ms = 1000 * np.median(np.concatenate(distances))
        turns = [
            [_milliseconds_per_minute(job, clips[turn::_TURNS]) for job in (default_beats, _librosa_beats)]
            for turn in list(range(_TURNS)) * _TIMING_RUNS
        ]
        our_ms, librosa_ms = np.median(turns, axis=0)
        timing_cells = [f"{our_ms:.0f}", f"{librosa_ms:.0f}", f"{librosa_ms / our_ms:.1f}x"]
        rows.append([f"{codec.name}, {_FORMAT_KBPS} kbps", f"{distance_ms:.0f} ms", *timing_cells])
    header = ["Format", "Median distance from WAV's beats", "Ours, ms for a minute", "Decode and librosa", "Ratio"]
    publish("analysis.md", "beats", header, rows, timed=True)


def bitrates() -> None:
    """The paper's comparison: analysis in the transform domain, against decoding and analysis in the time domain."""
    sources = _make_uncoded_set()
    uncoded = _score(_UNCODED_FOLDER, "wav", _TIME_DOMAIN)
    rows: list[list[object]] = [["Uncoded", "", *uncoded.cells(), ""]]
    coded: _CodedScores = {}
    for codec in _CODECS:
        for kbps in codec.bitrates:
            folder = _make_coded_set(sources, codec, kbps)
            for method in (_TRANSFORM_DOMAIN, _TIME_DOMAIN):
                coded[codec, kbps, method] = _score(folder, codec.suffix, method)
            cells = _side_by_side(coded[codec, kbps, _TRANSFORM_DOMAIN], coded[codec, kbps, _TIME_DOMAIN])
            rows.append([codec.name, kbps, *cells])
    publish("analysis.md", "bitrates", ["Codec", "kbps", *_SCORE_AXES, "Speed-up"], rows, timed=True)
    picture_folder = ROOT / "docs" if "--write" in sys.argv else CACHE
    _plot_bitrates(coded, uncoded, picture_folder / "bitrates.png")


# librosa, as a peer


def _librosa_beats(path: Path) -> Array:
    _, beats = librosa.beat.beat_track(y=waveform(path, _LIBROSA_RATE), sr=_LIBROSA_RATE, units="time")
    return beats


def _librosa_onsets(path: Path) -> Array:
    return librosa.onset.onset_detect(y=waveform(path, _LIBROSA_RATE), sr=_LIBROSA_RATE, units="time")


def _librosa_textures(path: Path) -> Array:
    """The paper's texture windows of librosa's MFCC, (windows, features)."""
    mfcc = librosa.feature.mfcc(y=waveform(path, _LIBROSA_RATE), sr=_LIBROSA_RATE)
    return texture_windows(Series(mfcc.T, _LIBROSA_HOP / _LIBROSA_RATE), mean_and_variance)


def _librosa_genre_accuracy(folder: Path) -> float:
    """Of librosa's MFCC through our SVM, with the folds of `evaluate_genre`."""
    paths = sorted(folder.glob("*/*.m4a"))
    textures = [_librosa_textures(path) for path in paths]
    genres = [path.parent.name for path in paths]
    groups = [str(path) for path in paths]  # Each track is a group of its own.
    predicted = cross_validate(textures, genres, groups, _GENRE_REPEATS)
    return float(np.mean(predicted == np.array(genres)))


def _mean_f_measure(
    folder: Path,
    label_suffix: str,
    find_times: Callable[[Path], Array],
    measure: Callable[[Array, Array], dict[str, float]],
) -> float:
    """Of `find_times` on each track in `folder`, against its label file."""
    f_measures = []
    for path in sorted(folder.glob("*/*.m4a")):
        reference = read_times(path.with_suffix(label_suffix))
        f_measures.append(measure(reference, find_times(path))["f_measure"])
    return float(np.mean(f_measures))


# The short test set and its encodings


def _make_uncoded_set() -> list[Path]:
    """Fill `_UNCODED_FOLDER` with WAV files and their label files, and return the WAV files."""
    chords_folder = _UNCODED_FOLDER / "chords"
    chords_folder.mkdir(parents=True, exist_ok=True)
    progressions = rendered.progressions(_PROGRESSION_COUNT)
    for number in range(_PROGRESSION_COUNT):
        shutil.copy(progressions / f"{number}.wav", chords_folder)
        shutil.copy(progressions / f"{number}.lab", chords_folder)
    clips = in_threads(_cut_clip, sorted(dataset("gtzan100").glob("*/*.m4a")))
    return [*clips, *chords_folder.glob("*.wav")]


def _cut_clip(source: Path) -> Path:
    """Write the middle of a gtzan100 clip as WAV, and the beats of that part beside it."""
    middle = slice(_CLIP_START_SECONDS * _UNCODED_RATE, _CLIP_END_SECONDS * _UNCODED_RATE)
    name = f"coded/wav/clips/{source.parent.name}/{source.stem}.wav"
    clip = derived(name, lambda: [waveform(source, _UNCODED_RATE)[middle]], _UNCODED_RATE)
    beats = read_times(source.with_suffix(".beats"))
    inside = (beats >= _CLIP_START_SECONDS) & (beats < _CLIP_END_SECONDS)
    np.savetxt(clip.with_suffix(".beats"), beats[inside] - _CLIP_START_SECONDS, "%.3f")
    return clip


def _make_coded_set(sources: list[Path], codec: _Codec, kbps: int) -> Path:
    """Encode the `sources` from `_make_uncoded_set`, copy their label files, and return the new folder."""
    folder = CACHE / "coded" / f"{codec.suffix}-{kbps}"

    def encode(source: Path) -> None:
        target = folder / source.relative_to(_UNCODED_FOLDER).with_suffix(f".{codec.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        if codec is _SPARSE:
            _write_sparse(source, target, kbps)
        else:
            name = str(target.relative_to(CACHE))
            derived(name, lambda: [waveform(source, _UNCODED_RATE)], _UNCODED_RATE, kbps=kbps)
        for label_path in (source.with_suffix(".beats"), source.with_suffix(".lab")):
            if label_path.exists():
                shutil.copy(label_path, target.parent)

    in_threads(encode, sources)
    return folder


def _write_sparse(source: Path, target: Path, kbps: int) -> None:
    """Encoding is slow, so `source` is encoded once at the highest bitrate, and its frames are cut down to `kbps`."""
    uncut = source.with_suffix(".sparse")  # Not a suffix of audio, so that evaluations of that folder pass it over.
    if not uncut.exists():
        sparse_encode(source, uncut, kbps=max(_SPARSE.bitrates))
    with closing(open_container(uncut)) as container:
        assert isinstance(container, SparseContainer)
        file = container.sparse
        frame_bytes = sparse_file.frame_budget(kbps, file.rate, file.samples)
        cut_frames = (frame[:frame_bytes] for frame in file.frames())
        header = sparse_file.header(file.rate, file.samples, {})
        target.write_bytes(header + b"".join(sparse_file.packets(cut_frames)))


def _clips(folder: Path, suffix: str) -> list[Path]:
    return sorted(folder.glob(f"clips/*/*.{suffix}"))


# Measuring and reporting


def _score(folder: Path, suffix: str, method: str) -> _Scores:
    front_end = analysis_method(method).front_end

    def represent(path: Path) -> None:
        front_end(str(path), {ONSETS, CHROMA, TIMBRE})

    return _Scores(
        beat_f_measure=evaluate_beats(folder / "clips", method=method).measures["f_measure"],
        chord_accuracy=evaluate_chords(folder / "chords", method=method).measures["accuracy"],
        genre_accuracy=evaluate_genre(folder / "clips", method=method, repeats=_SHORT_GENRE_REPEATS).accuracy,
        milliseconds=_milliseconds_per_minute(represent, _clips(folder, suffix)[::_BITRATE_CLIP_STEP]),
    )


def _milliseconds_per_minute(job: Callable[[Path], object], clips: list[Path]) -> float:
    """The processor time that `job` takes for a minute of audio."""
    job(clips[0])  # So that loading and compiling are not timed.
    started = time.process_time()
    for path in clips:
        job(path)
    milliseconds = 1000 * (time.process_time() - started)
    minutes = len(clips) * (_CLIP_END_SECONDS - _CLIP_START_SECONDS) / 60
    return milliseconds / minutes


def _distances_to_nearest(times: tuple[float, ...], others: tuple[float, ...]) -> Array:
    """Seconds from each of `times` to the nearest of `others`, (times,)."""
    return np.abs(np.subtract.outer(times, others)).min(axis=1)


def _accuracy_row(name: str, scores: list[float | None]) -> list[str]:
    return [name, *("" if score is None else f"{score:.3f}" for score in scores)]


def _side_by_side(transform_domain: _Scores, time_domain: _Scores) -> list[str]:
    """A cell for each pair of scores, and one for the speed-up."""
    pairs = zip(transform_domain.cells(), time_domain.cells(), strict=True)
    speed_up = time_domain.milliseconds / transform_domain.milliseconds
    return [*(" / ".join(pair) for pair in pairs), f"{speed_up:.1f}x"]


def _plot_bitrates(coded: _CodedScores, uncoded: _Scores, path: Path) -> None:
    """Draw a panel for each field of the scores, with a colour for each codec and a line style for each domain."""
    domains = ((_TRANSFORM_DOMAIN, "o-", "transform domain"), (_TIME_DOMAIN, "x:", "time domain"))
    ticks = _SPARSE.bitrates  # These include the other codecs' bitrates.
    with drawing(path, 11, 3.2) as figure:
        panels = figure.subplots(1, len(_SCORE_AXES))
        for field, (title, top) in enumerate(_SCORE_AXES.items()):
            axes = panels[field]
            for colour, codec in enumerate(_CODECS):
                for method, style, domain in domains:
                    values = [coded[codec, kbps, method][field] for kbps in codec.bitrates]
                    label = f"{codec.name}, {domain}"
                    axes.plot(codec.bitrates, values, style, color=f"C{colour}", markersize=4, label=label)
            axes.axhline(uncoded[field], color="0.5", linewidth=0.8, label="Uncoded")
            axes.set(xscale="log", xlabel="kbps", title=title, ylim=(0, top))
            axes.set_xticks(ticks, [str(kbps) for kbps in ticks])
            axes.minorticks_off()
        figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside right center", frameon=False)


def main() -> None:
    parts = (accuracy, beats_by_format, bitrates)
    named_parts = [part for part in parts if part.__name__ in sys.argv]
    for part in named_parts or parts:
        part()


if __name__ == "__main__":
    main()
