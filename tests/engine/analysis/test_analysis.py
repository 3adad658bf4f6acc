"""Beats, onsets, chords, key and genre: on synthetic songs whose answers are known, and against oracles."""

import itertools
import pickle

import librosa
import mir_eval
import numpy as np
import pytest
from helpers import DATA, ROOT, needs, song, write
from sklearn.svm import SVC

from songkin.engine import GenreModel, SongkinError, UnusableAudioError, analyze, sparse_encode
from songkin.engine.analysis import chord_hmm, chords, waveform
from songkin.engine.analysis.methods import METHODS
from songkin.engine.analysis.midlevel import BASS, CHROMA, TIMBRE, MidLevel, Series, mel_filters
from songkin.engine.analysis.viterbi import viterbi
from songkin.engine.methods import ANALYSIS_METHODS, TIMING_METHODS
from songkin.engine.pitch import MAJOR_SCALE, PITCH_CLASSES
from songkin.engine.synth import RATE, Style, _compose_section, tone
from songkin.index import evaluate_beats, evaluate_chords, evaluate_genre, evaluate_onsets
from songkin.index.evaluation.genre import cross_validate
from songkin.index.evaluation.times import read_chords

#: The beats of `song`, in seconds.
BEATS = np.arange(64) * 60 / 130
#: Semitones from the root of a triad to its third.
MAJOR, MINOR = 4, 3


def chord_labels(number, style):
    """The start, the end and the Harte label of each bar of a synthetic song."""
    degrees = [degree for letter in style.form for degree in _compose_section(number, letter)[0]]
    seconds = 4 * 60 / style.tempo
    labels = []
    for bar, degree in enumerate(degrees):
        root = PITCH_CLASSES[(MAJOR_SCALE[degree] + round(style.key)) % 12]
        labels.append((bar * seconds, (bar + 1) * seconds, f"{root}:maj" if degree in (0, 3, 4) else f"{root}:min"))
    return labels


def save_chords(path, labels):
    path.write_text("".join(f"{start:.3f} {end:.3f} {label}\n" for start, end, label in labels))


def piano_chord(root, steps, seconds):
    """The notes `steps` semitones above the MIDI pitch `root`."""
    return sum(tone(root + step, seconds, "piano") for step in steps)


def test_the_table_of_methods_agrees_with_their_names():
    assert tuple(METHODS) == TIMING_METHODS
    assert tuple(name for name, method in METHODS.items() if not method.times_from_events) == ANALYSIS_METHODS


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform", "events"])
@pytest.mark.parametrize("suffix", [".m4a", ".mp3"])
def test_beats_and_tempo(tmp_path, method, suffix):
    analysis = analyze(write(tmp_path / f"a{suffix}", song(0), 44100, kbps=96), method=method)
    assert analysis.tempo == pytest.approx(130, abs=0.3)
    assert mir_eval.beat.f_measure(BEATS, np.array(analysis.beats)) > 0.98


@pytest.mark.parametrize("method", ["default", "waveform"])
def test_beats_follow_a_change_of_tempo(tmp_path, method):
    slow_beats = np.arange(64) * 0.6
    slow_seconds = 64 * 0.6
    slow_song = song(0, tempo=100)[: round(slow_seconds * RATE)]
    analysis = analyze(write(tmp_path / "a.wav", np.r_[slow_song, song(0)]), method=method)
    assert mir_eval.beat.f_measure(np.r_[slow_beats, slow_seconds + BEATS], np.array(analysis.beats)) > 0.98


def test_times_are_the_same_in_every_format(tmp_path):
    padded = np.r_[np.zeros(RATE), song(0)]
    true_beats = 1 + BEATS
    for name, rate in (("a.wav", 44100), ("a.m4a", 44100), ("b.m4a", 16000), ("a.mp3", 44100), ("b.mp3", 22050)):
        analysis = analyze(write(tmp_path / name, padded, rate))
        for times in (analysis.beats, analysis.onsets):
            distance_to_nearest = np.abs(np.array(times)[:, None] - true_beats).min(axis=0)
            assert np.median(distance_to_nearest) < 0.0075, name
        assert analysis.beats[0] == pytest.approx(1, abs=0.016)
        assert analysis.chords[0].label == "N"


@pytest.mark.parametrize("method", ["ravelli", "waveform"])
@pytest.mark.parametrize("suffix", [".m4a", ".mp3"])
def test_the_papers_onsets_lag_by_about_one_frame_at_most(tmp_path, method, suffix):
    """Their frames are 23 ms apart, and the tolerance of the F-measure would hide a slip by one more."""
    onsets = np.array(analyze(write(tmp_path / f"a{suffix}", song(0), 44100), method=method).onsets)
    nearest = np.abs(onsets[:, None] - BEATS).argmin(axis=0)
    assert 0.005 < np.median(onsets[nearest] - BEATS) < 0.03


@pytest.mark.parametrize(("method", "least"), [("default", 0.74), ("waveform", 0.55)])
def test_chords_in_any_tuning(tmp_path, method, least):
    """These songs are hard: the melody is louder than the chords, and pays them no heed."""
    for number, key in enumerate((0, 2.3, -3.35)):
        write(tmp_path / f"{number}.mp3", song(number, key=key))
        save_chords(tmp_path / f"{number}.lab", chord_labels(number, Style(key=key, tempo=130, form="AB")))
    assert evaluate_chords(tmp_path, method=method).measures["accuracy"] > least


@pytest.mark.parametrize("usual", ["C:maj", "A:min"])
def test_an_ambiguous_chord_is_heard_as_the_tracks_usual_one(usual):
    triads = dict(zip(chords.LABELS, chords.TRIAD_CHROMA, strict=False))
    # A distant chord comes between the two, so that the cost of a change cannot decide.
    passages = [triads[usual], triads["F#:maj"], np.maximum(triads["C:maj"], triads["A:min"])]
    chromagram = Series(np.repeat(passages, [400, 20, 20], axis=0), hop=0.1)
    states = chords.recognise_chords(MidLevel("a.wav", 44, {CHROMA: chromagram, BASS: chromagram}))
    assert [chords.LABELS[states[frame]] for frame in (200, 410, 430)] == [usual, "F#:maj", usual]


def test_chord_accuracy_is_mir_evals(tmp_path):
    reference = chord_labels(0, Style(tempo=130, form="AB"))
    for index, label in ((2, "F#:min7/b3"), (3, "C:sus4"), (4, "C:(1,3,5)")):
        start, end, _ = reference[index]
        reference[index] = (start, end, label)
    save_chords(tmp_path / "a.lab", reference)

    estimated = analyze(write(tmp_path / "a.wav", song(0))).chords
    expected = mir_eval.chord.evaluate(
        *mir_eval.io.load_labeled_intervals(str(tmp_path / "a.lab")),
        np.array([(chord.start, chord.end) for chord in estimated]),
        [chord.label for chord in estimated],
    )["majmin"]
    assert expected != pytest.approx(1, abs=1e-3)
    assert evaluate_chords(tmp_path).measures["accuracy"] == pytest.approx(expected, abs=1e-3)


def test_lab_files_with_gaps_overlaps_and_mistakes(tmp_path):
    path = tmp_path / "a.lab"
    path.write_text("start;end;chord\n3;5;G\n0,5;2;A:min\n4,5;6;C\n")
    intervals, labels = read_chords(path)
    assert (intervals[:, 1].tolist(), labels) == ([0.5, 2, 3, 4.5, 6], ["N", "A:min", "N", "G", "C"])
    for text, message in (("0 1 Am", "line 1: 'Am' is no chord"), ("0 1 C\n2 x C", "line 2"), ("2 1 C", "ends before")):
        path.write_text(text)
        with pytest.raises(SongkinError, match=message):
            read_chords(path)


@pytest.mark.parametrize("method", ["default", "waveform"])
def test_all_24_triads(tmp_path, method):
    sharp_c, bar_seconds = 48.2, 1.5
    bars = [
        piano_chord(sharp_c + root, (0, third, 7, 12), bar_seconds) for third in (MAJOR, MINOR) for root in range(12)
    ]
    estimated = analyze(write(tmp_path / "a.wav", 0.1 * np.concatenate(bars)), method=method).chords
    bar_middles = (np.arange(24) + 0.5) * bar_seconds
    labels = [next(chord.label for chord in estimated if chord.end > middle) for middle in bar_middles]
    assert labels == list(chords.LABELS[:24])


@pytest.mark.parametrize(("degrees", "key"), [((0, 5, 7, 0), "D major"), ((9, 2, 4, 9), "B minor")])
def test_the_key_of_a_cadence(tmp_path, degrees, key):
    d3 = 50
    thirds = {0: MAJOR, 5: MAJOR, 7: MAJOR, 9: MINOR, 2: MINOR, 4: MAJOR}
    bars = [piano_chord(d3 + degree, (0, thirds[degree], 7), 2) for degree in degrees]
    assert analyze(write(tmp_path / "a.wav", 0.1 * np.concatenate(bars))).key == key


def test_viterbi_and_em_agree_with_trying_every_path():
    random = np.random.default_rng(0)
    steps, states = 5, 3
    likelihoods = random.random((steps, states))
    initial = random.dirichlet(np.ones(states))
    transitions = random.dirichlet(np.ones(states), states)

    paths = np.array(list(itertools.product(range(states), repeat=steps)))
    moves = (paths[:, :-1], paths[:, 1:])
    path_weights = likelihoods[np.arange(steps), paths].prod(axis=1) * transitions[moves].prod(axis=1)
    assert viterbi(np.log(likelihoods), np.log(transitions)).tolist() == paths[path_weights.argmax()].tolist()

    path_weights *= initial[paths[:, 0]]
    start_counts = np.bincount(paths[:, 0], path_weights)
    move_counts = np.zeros((states, states))
    np.add.at(move_counts, moves, path_weights[:, None])
    new_initial, new_transitions = chord_hmm.reestimate(likelihoods, initial, transitions)
    np.testing.assert_allclose(new_initial, start_counts / path_weights.sum(), atol=1e-6)
    np.testing.assert_allclose(new_transitions, move_counts / move_counts.sum(axis=1, keepdims=True), atol=1e-6)


def test_the_time_domain_references_of_a_sine():
    sine = np.sin(2 * np.pi * 440 * np.arange(88200) / 44100).astype(np.float32)
    series = waveform.from_waveform([sine], {CHROMA, TIMBRE})
    bin_of_a = 3 * 9 + 1  # Nine semitones above C, which is bin 1.
    assert series[CHROMA].values[5].argmax() == bin_of_a
    assert series[TIMBRE].values.shape[1] == 13


def test_steady_partials_have_no_complex_spectral_difference():
    steady = np.exp(1j * np.outer(np.arange(6), [0.3, 1.1]))
    np.testing.assert_allclose(waveform.complex_spectral_difference(steady), 0, atol=1e-9)


def test_mel_filters_are_librosas():
    expected = librosa.filters.mel(sr=44100, n_fft=8192, n_mels=40, fmin=20, fmax=16000, htk=True, norm=None)
    filters = mel_filters(np.fft.rfftfreq(8192, 1 / 44100), 40, (20, 16000))
    np.testing.assert_allclose(filters.T, expected, atol=0.01)


def test_the_atoms_of_a_sparse_file_give_beats_and_chords(tmp_path):
    sparse_encode(write(tmp_path / "source.wav", song(0, form="A"), 44100), tmp_path / "a.8mdct", kbps=24)
    save_chords(tmp_path / "a.lab", chord_labels(0, Style(tempo=130, form="A")))
    np.savetxt(tmp_path / "a.beats", BEATS[:32])
    for method, least_accuracy in (("ravelli", 0.45), ("default", 0.82)):
        assert evaluate_beats(tmp_path, method=method).measures["f_measure"] > 0.96
        assert evaluate_chords(tmp_path, method=method).measures["accuracy"] > least_accuracy  # Chance is 0.04.


def test_analyze_writes_files_that_mir_eval_reads(cli, music, tmp_path):
    audio = music / "originals" / "song0.m4a"
    arguments = ("analyze", audio, "--output", tmp_path, "--events", "--plot", tmp_path / "a.svg")
    printed = cli(*arguments, "--format", "json").json
    assert mir_eval.io.load_events(str(tmp_path / "song0.beats")).tolist() == printed["beats"]
    _, labels = mir_eval.io.load_labeled_intervals(str(tmp_path / "song0.lab"))
    assert labels == [chord["label"] for chord in printed["chords"]]
    assert np.loadtxt(tmp_path / "song0.events.csv", delimiter=",", skiprows=1).shape == (len(printed["events"]), 32)
    assert "already exists" in cli(*arguments).err
    assert "bpm" in cli(*arguments, "--force").out
    (tmp_path / "song0.m4a").symlink_to(audio)
    for task, measure in (("beats", "f_measure"), ("onsets", "f_measure"), ("chords", "accuracy")):
        assert cli("evaluate", task, tmp_path, "--format", "json").json[measure] == 1


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform", "events"])
def test_silence_and_scraps(tmp_path, method):
    for samples, reason in ((np.zeros(3 * RATE), "silent"), (song(0)[:2000], "too short")):
        with pytest.raises(UnusableAudioError, match=reason):
            analyze(write(tmp_path / "a.wav", samples), method=method)
    one_second = analyze(write(tmp_path / "a.mp3", song(0)[:RATE]), method=method, events=True)
    assert one_second.chords[-1].end == one_second.duration == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("classes", [2, 5])
def test_a_saved_model_predicts_as_scikit_learn_does(tmp_path, classes):
    random = np.random.default_rng(0)
    labels = np.arange(200) % classes
    training = random.normal(size=(200, 6)) + labels[:, None] / 2
    unseen = random.normal(size=(300, 6)) + 1
    one_window_tracks = list(training[:, None])
    GenreModel.fit(one_window_tracks, list(map(str, labels)), "default").save(tmp_path / "a.npz")

    mean, scale = training.mean(axis=0), training.std(axis=0)
    expected = SVC(C=10, gamma="auto").fit((training - mean) / scale, labels).predict((unseen - mean) / scale)
    assert GenreModel.load(tmp_path / "a.npz").tallies(unseen).argmax(axis=1).tolist() == expected.tolist()


def test_a_stored_model_of_each_version_opens():
    """Written by the release that introduced the format. Never make it anew."""
    model = GenreModel.load(ROOT / "tests" / "stored" / "genre-1.npz")
    assert [model.vote(np.full((1, 60), level)) for level in (0, 1)] == [{"low": 1}, {"high": 1}]


class Trap:
    """Fails the test if it is ever unpickled."""

    def __reduce__(self):
        return pytest.fail, ("loading a model ran code",)


def test_a_model_runs_no_code_and_a_newer_one_is_refused(tmp_path):
    (tmp_path / "a.npz").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "b.npz", songkin_genre_version=np.array(Trap(), object))
    np.savez(tmp_path / "c.npz", songkin_genre_version=2)
    for name, message in (
        ("a", "not a genre model"),
        ("b", "not a genre model"),
        ("c", "upgrade"),
        ("d", "genre train"),
    ):
        with pytest.raises(SongkinError, match=message):
            GenreModel.load(tmp_path / f"{name}.npz")


@pytest.mark.parametrize(
    "change", [{"method": "other"}, {"counts": [1]}, {"mean": np.zeros(7)}, {"support": np.ones((1, 3))}, {"dual": "x"}]
)
def test_a_model_whose_arrays_disagree_is_refused(tmp_path, change):
    with np.load(ROOT / "tests" / "stored" / "genre-1.npz") as stored:
        np.savez(tmp_path / "a.npz", **dict(stored) | change)
    with pytest.raises(SongkinError, match="not a genre model, or damaged"):
        GenreModel.load(tmp_path / "a.npz")


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform"])
def test_genres_from_folders_and_from_tags(cli, tmp_path, method):
    styles = {"calm": {"groove": None, "lead": "strings"}, "loud": {"groove": "funk", "lead": "pluck"}}
    for (name, style), number in itertools.product(styles.items(), range(3)):
        write(tmp_path / "set" / name / f"{number}.mp3", song(number, form="A", **style), tags={"genre": name.upper()})
    new_track = write(tmp_path / "new.mp3", song(7, form="A", **styles["loud"]))
    model_option = ("--model", tmp_path / "m.npz")
    for options, expected in (([], "loud"), (["--tags", "--force"], "LOUD")):
        assert cli("genre", "train", tmp_path / "set", "--method", method, *model_option, *options).status == 0
        assert cli("genre", "predict", new_track, *model_option, "--format", "json").json[0]["genre"] == expected
    of_folder = cli(
        "genre", "predict", tmp_path / "set" / "calm", tmp_path / "lost.mp3", *model_option, "--format", "json"
    )
    assert [one["genre"] for one in of_folder.json] == ["CALM"] * 3
    assert of_folder.status == 1 and "lost.mp3: no such file" in of_folder.err
    scores = cli("evaluate", "genre", tmp_path / "set", "--method", method, "--repeats", 2, "--format", "json").json
    assert scores["accuracy"] == 1


@pytest.mark.parametrize(("groups", "accuracy"), [("aabbccddee", 0), ("abcdefghij", 1)])
def test_cross_validation_never_trains_on_a_tracks_own_group(groups, accuracy):
    """Each genre has two tracks, so it can be learned only if they are in different groups."""
    genres = list("AABBCCDDEE")
    textures = [np.tile(np.eye(5)[track // 2], (4, 1)) for track in range(10)]
    predicted = cross_validate(textures, genres, list(groups), repeats=2)
    assert np.mean(predicted == np.array(genres)) == accuracy


def test_an_unreadable_file_counts_as_a_wrong_genre(tmp_path):
    noise = 0.1 * np.random.default_rng(0).normal(size=4 * RATE)
    for number in range(2):
        write(tmp_path / "song" / f"{number}.wav", song(0)[: 4 * RATE])
        write(tmp_path / "noise" / f"{number}.wav", noise)
    (tmp_path / "song" / "broken.wav").write_text("not audio")
    scores = evaluate_genre(tmp_path, repeats=1)
    assert (scores.tracks, scores.accuracy, len(scores.unreadable)) == (5, 0.8, 1)


def test_an_unreadable_file_scores_nothing_against_its_labels(tmp_path):
    analysis = analyze(write(tmp_path / "good.wav", song(0, form="A")))
    (tmp_path / "broken.wav").write_text("not audio")
    for stem in ("good", "broken"):
        np.savetxt(tmp_path / f"{stem}.beats", analysis.beats)
        np.savetxt(tmp_path / f"{stem}.onsets", analysis.onsets)
        save_chords(tmp_path / f"{stem}.lab", [(chord.start, chord.end, chord.label) for chord in analysis.chords])
    for evaluate in (evaluate_beats, evaluate_onsets, evaluate_chords):
        scores = evaluate(tmp_path)
        assert (scores.tracks, set(scores.measures.values()), len(scores.unreadable)) == (2, {0.5}, 1)


@needs("ballroom57")
def test_real_beats_and_onsets():
    assert evaluate_beats(DATA / "ballroom57").measures["f_measure"] > 0.76
    assert evaluate_onsets(DATA / "ballroom57").measures["f_measure"] > 0.78


@needs("gtzan100")
def test_real_genres():
    assert evaluate_genre(DATA / "gtzan100", repeats=2).accuracy > 0.84
