import itertools
import pickle

import librosa
import mir_eval
import numpy as np
import pytest
from helpers import DATA, ROOT, needs, song, write
from sklearn.svm import SVC

from songkin.engine import GenreModel, SongkinError, UnusableAudioError, analyze, sparse_encode
from songkin.engine.analysis import chords, waveform
from songkin.engine.analysis.midlevel import CHROMA, TIMBRE, mel_filters
from songkin.engine.analysis.viterbi import viterbi
from songkin.engine.synth import RATE, Style, chord_labels, tone
from songkin.index import evaluate_beats, evaluate_chords, evaluate_genre, evaluate_onsets
from songkin.index.evaluation.times import read_chords

BEATS = np.arange(64) * 60 / 130


def save_chords(path, labels):
    path.write_text("".join(f"{start:.3f} {end:.3f} {label}\n" for start, end, label in labels))


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform", "events"])
@pytest.mark.parametrize("suffix", [".m4a", ".mp3"])
def test_beats_and_tempo(tmp_path, method, suffix):
    found = analyze(write(tmp_path / f"a{suffix}", song(0), 44100, kbps=96), method=method)
    assert found.tempo == pytest.approx(130, rel=0.015)
    assert mir_eval.beat.f_measure(BEATS, np.array(found.beats)) > 0.9


@pytest.mark.parametrize("method", ["default", "waveform"])
def test_beats_follow_a_change_of_tempo(tmp_path, method):
    first = song(0, tempo=100)[: round(64 * 0.6 * RATE)]
    found = analyze(write(tmp_path / "a.wav", np.r_[first, song(0)]), method=method)
    assert mir_eval.beat.f_measure(np.r_[np.arange(64) * 0.6, 38.4 + BEATS], np.array(found.beats)) > 0.88


def test_times_are_the_same_in_every_format(tmp_path):
    padded = np.r_[np.zeros(RATE), song(0)]
    for name, rate in (("a.wav", 44100), ("a.m4a", 44100), ("b.m4a", 16000), ("a.mp3", 44100), ("b.mp3", 22050)):
        found = analyze(write(tmp_path / name, padded, rate))
        for times in (found.beats, found.onsets):
            assert np.median(np.abs(np.array(times)[:, None] - 1 - BEATS).min(axis=0)) < 0.0075, name
        assert found.beats[0] > 0.95 and found.chords[0].label == "N"


@pytest.mark.parametrize(("method", "least"), [("default", 0.7), ("waveform", 0.5)])
def test_chords_in_any_tuning(tmp_path, method, least):
    """These songs are hard: the melody is louder than the chords, and pays them no heed."""
    for number, key in enumerate((0, 2.3, -3.35)):
        write(tmp_path / f"{number}.mp3", song(number, key=key))
        save_chords(tmp_path / f"{number}.lab", chord_labels(number, Style(key=key, tempo=130, form="AB")))
    assert evaluate_chords(tmp_path, method=method).measures["accuracy"] > least


def test_chord_accuracy_is_mir_evals(tmp_path):
    found, truth = analyze(write(tmp_path / "a.wav", song(0))), chord_labels(0, Style(tempo=130, form="AB"))
    truth[2:5] = [(*truth[2][:2], "F#:min7/b3"), (*truth[3][:2], "C:sus4"), (*truth[4][:2], "C:(1,3,5)")]
    save_chords(tmp_path / "a.lab", truth)
    ours = np.array([(c.start, c.end) for c in found.chords]), [c.label for c in found.chords]
    theirs = mir_eval.chord.evaluate(*mir_eval.io.load_labeled_intervals(str(tmp_path / "a.lab")), *ours)["majmin"]
    assert evaluate_chords(tmp_path).measures["accuracy"] == pytest.approx(theirs, abs=1e-3) != 1


def test_lab_files_with_gaps_overlaps_and_mistakes(tmp_path):
    (path := tmp_path / "a.lab").write_text("start;end;chord\n3;5;G\n0,5;2;A:min\n4,5;6;C\n")
    intervals, labels = read_chords(path)
    assert (intervals[:, 1].tolist(), labels) == ([0.5, 2, 3, 4.5, 6], ["N", "A:min", "N", "G", "C"])
    for text, message in (("0 1 Am", "line 1: 'Am' is no chord"), ("0 1 C\n2 x C", "line 2"), ("2 1 C", "ends before")):
        path.write_text(text)
        with pytest.raises(SongkinError, match=message):
            read_chords(path)


@pytest.mark.parametrize("method", ["default", "waveform"])
def test_all_24_triads(tmp_path, method):
    bars = [sum(tone(48.2 + n % 12 + step, 1.5, "piano") for step in (0, 4 - n // 12, 7, 12)) for n in range(24)]
    found = analyze(write(tmp_path / "a.wav", 0.1 * np.concatenate(bars)), method=method).chords
    assert [next(c.label for c in found if c.end > 1.5 * n + 0.75) for n in range(24)] == list(chords.LABELS[:24])


@pytest.mark.parametrize(("degrees", "key"), [((0, 5, 7, 0), "D major"), ((9, 2, 4, 9), "B minor")])
def test_the_key_of_a_cadence(tmp_path, degrees, key):
    thirds = {0: 4, 5: 4, 7: 4, 9: 3, 2: 3, 4: 4}
    bars = [sum(tone(50 + root + step, 2, "piano") for step in (0, thirds[root], 7)) for root in degrees]
    assert analyze(write(tmp_path / "a.wav", 0.1 * np.concatenate(bars))).key == key


def test_viterbi_and_em_agree_with_trying_every_path():
    random = np.random.default_rng(0)
    likelihoods, initial, transitions = random.random((5, 3)), np.full(3, 1 / 3), random.dirichlet(np.ones(3), 3)
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    weights = likelihoods[np.arange(5), paths].prod(axis=1) * transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    assert viterbi(np.log(likelihoods), np.log(transitions)).tolist() == paths[weights.argmax()].tolist()
    counts = np.zeros((3, 3))
    np.add.at(counts, (paths[:, :-1], paths[:, 1:]), weights[:, None])
    first, fitted = chords.reestimate(likelihoods, initial, transitions)
    np.testing.assert_allclose(first, np.bincount(paths[:, 0], weights) / weights.sum(), atol=1e-6)
    np.testing.assert_allclose(fitted, counts / counts.sum(axis=1, keepdims=True), atol=1e-6)


def test_the_time_domain_references_on_known_signals():
    sine = np.sin(2 * np.pi * 440 * np.arange(88200) / 44100).astype(np.float32)
    found = waveform.from_waveform([sine], {CHROMA, TIMBRE})
    assert (found[CHROMA].values[5].argmax(), found[TIMBRE].values.shape[1]) == (3 * 9 + 1, 13)
    steady = np.exp(1j * np.outer(np.arange(6), [0.3, 1.1]))
    np.testing.assert_allclose(waveform.complex_spectral_difference(steady), 0, atol=1e-9)
    theirs = librosa.filters.mel(sr=44100, n_fft=8192, n_mels=40, fmin=20, fmax=16000, htk=True, norm=None)
    np.testing.assert_allclose(mel_filters(np.fft.rfftfreq(8192, 1 / 44100), 40, (20, 16000)).T, theirs, atol=0.01)


def test_the_atoms_of_a_sparse_file_give_beats_and_chords(tmp_path):
    sparse_encode(write(tmp_path / "source.wav", song(0, form="A"), 44100), tmp_path / "a.8mdct", kbps=24)
    save_chords(tmp_path / "a.lab", chord_labels(0, Style(tempo=130, form="A")))
    np.savetxt(tmp_path / "a.beats", BEATS[:32])
    for method in ("ravelli", "default"):
        assert evaluate_beats(tmp_path, method=method).measures["f_measure"] > 0.85
        assert evaluate_chords(tmp_path, method=method).measures["accuracy"] > 0.4  # Chance is 0.04.


def test_analyze_writes_files_that_mir_eval_reads(cli, music, tmp_path):
    arguments = (
        "analyze",
        music / "originals" / "song0.m4a",
        "--output",
        tmp_path,
        "--events",
        "--plot",
        tmp_path / "a.svg",
    )
    found = cli(*arguments, "--format", "json").json
    assert mir_eval.io.load_events(str(tmp_path / "song0.beats")).tolist() == found["beats"]
    assert mir_eval.io.load_labeled_intervals(str(tmp_path / "song0.lab"))[1] == [c["label"] for c in found["chords"]]
    assert np.loadtxt(tmp_path / "song0.events.csv", delimiter=",", skiprows=1).shape == (len(found["events"]), 32)
    assert "already exists" in cli(*arguments).err
    assert "bpm" in cli(*arguments, "--force").out
    (tmp_path / "song0.m4a").symlink_to(music / "originals" / "song0.m4a")
    for what, key in (("beats", "f_measure"), ("onsets", "f_measure"), ("chords", "accuracy")):
        assert cli("evaluate", what, tmp_path, "--format", "json").json[key] == 1


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform", "events"])
def test_silence_and_scraps(tmp_path, method):
    for samples, reason in ((np.zeros(3 * RATE), "silent"), (song(0)[:2000], "too short")):
        with pytest.raises(UnusableAudioError, match=reason):
            analyze(write(tmp_path / "a.wav", samples), method=method)
    assert analyze(write(tmp_path / "a.mp3", song(0)[:RATE]), method=method, events=True).chords[-1].end > 0.9


@pytest.mark.parametrize("classes", [2, 5])
def test_a_saved_model_predicts_as_scikit_learn_does(tmp_path, classes):
    random = np.random.default_rng(0)
    labels = np.arange(200) % classes
    x, unseen = random.normal(size=(200, 6)) + labels[:, None] / 2, random.normal(size=(300, 6)) + 1
    GenreModel.fit(list(x[:, None]), list(map(str, labels)), "default").save(tmp_path / "a.npz")
    theirs = SVC(C=10, gamma="auto").fit((x - x.mean(0)) / x.std(0), labels).predict((unseen - x.mean(0)) / x.std(0))
    assert GenreModel.load(tmp_path / "a.npz").tallies(unseen).argmax(axis=1).tolist() == theirs.tolist()


def test_a_stored_model_of_each_version_opens():
    """Written by the release that introduced the format. Never make it anew."""
    model = GenreModel.load(ROOT / "tests" / "stored" / "genre-1.npz")
    assert [model.vote(np.full((1, 60), level)) for level in (0, 1)] == [{"low": 1}, {"high": 1}]


class Trap:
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


@pytest.mark.parametrize("method", ["default", "ravelli", "waveform"])
def test_genres_from_folders_and_from_tags(cli, tmp_path, method):
    styles = {"calm": {"groove": None, "lead": "strings"}, "loud": {"groove": "funk", "lead": "pluck"}}
    for (name, style), number in itertools.product(styles.items(), range(3)):
        write(tmp_path / "set" / name / f"{number}.mp3", song(number, form="A", **style), tags={"genre": name.upper()})
    new, model = write(tmp_path / "new.mp3", song(7, form="A", **styles["loud"])), ("--model", tmp_path / "m.npz")
    for more, expected in (([], "loud"), (["--tags", "--force"], "LOUD")):
        assert cli("genre", "train", tmp_path / "set", "--method", method, *model, *more).status == 0
        assert cli("genre", "predict", new, *model, "--format", "json").json[0]["genre"] == expected
    assert (
        cli("evaluate", "genre", tmp_path / "set", "--method", method, "--repeats", 2, "--format", "json").json[
            "accuracy"
        ]
        == 1
    )


@needs("ballroom57")
def test_real_beats_and_onsets():
    assert evaluate_beats(DATA / "ballroom57").measures["f_measure"] > 0.70
    assert evaluate_onsets(DATA / "ballroom57").measures["f_measure"] > 0.76


@needs("gtzan100")
def test_real_genres():
    assert evaluate_genre(DATA / "gtzan100", repeats=2).accuracy > 0.72
