"""One tempo, a pulse that survives drift, and what a DJ asks of them."""

import shutil

import duckdb
import numpy as np
import pytest
from helpers import retag, song, write

from songkin.engine import analyze
from songkin.engine.features import bands, groove
from songkin.engine.features.groove import pack_bar, unpack_bar
from songkin.engine.features.rhythm import FRAME, describe, modulation_scale_spectrum
from songkin.engine.features.tempo import candidates
from songkin.engine.synth import RATE
from songkin.engine.tempo_range import tempo_in_range
from songkin.index import Catalogue, SongkinError, evaluate_tempo
from songkin.index.evaluation.annotations import tempo_measures

pytestmark = pytest.mark.usefixtures("no_workers")


def clicks(times, seconds, seed=0):
    """Onset energy in 12 bands: a stroke at each of `times`, over noise."""
    strokes = np.exp(-(((np.arange(seconds * bands.RATE) - bands.RATE * times[:, None]) / 1.2) ** 2)).sum(axis=0)
    return (strokes[:, None] + 0.5 * np.random.default_rng(seed).random((len(strokes), 12))).astype(np.float32)


def test_a_drifting_tempo_keeps_its_pulse():
    steady, drifting = (describe(clicks(np.cumsum(60 / np.linspace(120 - d, 120 + d, 400)), 200)) for d in (0, 6))
    assert (steady.tempo, drifting.tempo) == (pytest.approx(120, abs=0.2), pytest.approx(120, abs=1.5))
    assert drifting.pulse > 0.85 * steady.pulse


@pytest.mark.parametrize("seconds", [5, 10, 30, 200])
def test_strokes_at_random_or_seconds_apart_have_no_pulse(seconds):
    speech_like = [np.cumsum(np.random.default_rng(seed).gamma(3, 0.08, 5 * seconds)) for seed in range(10)]
    with_pulse = [times for times in speech_like if describe(0.3 * clicks(times, seconds)).tempo]
    assert len(with_pulse) <= (2 if seconds == 5 else 0)  # Twenty strokes can fall in step by chance.
    assert describe(clicks(np.arange(0, seconds, 4.0), seconds)).tempo is None


def test_the_bar_pattern_is_the_autocorrelation_at_twelfths_of_the_beat():
    beats = np.arange(0, 8, 0.48)  # 125 a minute, which puts a twelfth on every second sample.
    onsets = clicks(np.r_[beats, beats + 0.32], 8)
    found = candidates(modulation_scale_spectrum(onsets, FRAME)[1], FRAME)
    centred = onsets[:, :4] - onsets[:, :4].mean(axis=0)
    plain = [(centred[lag:] * centred[:-lag]).sum() / (1 - lag / 400) / (centred**2).sum() for lag in range(2, 98, 2)]
    np.testing.assert_allclose(found.bars[np.abs(found.tempi - 125).argmin(), 0], plain, atol=0.06)


def test_a_bar_pattern_is_stored_to_a_hundredth():
    bar = describe(clicks(np.arange(0, 20, 0.5), 20)).bar
    np.testing.assert_allclose(unpack_bar(pack_bar(bar)), bar, atol=0.006)


def test_distances_are_symmetric_and_forgive_an_octave():
    random = np.random.default_rng(0)
    grooves = groove.Grooves(0.04 * random.random((5, 12, 60)), 0.3 * random.normal(size=(5, 4, 48)))
    grooves.patterns[1], grooves.bars[1, :, 1::2], grooves.bars[4] = (
        grooves.patterns[0],
        grooves.bars[0, :, :24],
        np.nan,
    )
    found = groove.distances(grooves, grooves)
    np.testing.assert_allclose(found, found.T, atol=1e-9)
    assert (np.diag(found), found[0, 1]) == (pytest.approx(0, abs=1e-9), pytest.approx(0.2))


def test_scores_are_spread_and_say_how_unusual_a_match_is(indexed, tmp_path):
    best, *others = indexed.query(write(tmp_path / "a.wav", song(1, tempo=117)), by="rhythm").matches
    assert (best.title, best.score > 0.6, best.chance < 0.01) == ("Song 1", True, True)
    assert len(others) == 3
    assert all(other.score < best.score - 0.1 and other.chance > best.chance for other in others)


def test_tempo_as_an_ingredient(tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    files = {"near": song(3, groove="rock", tempo=101), "twin": song(0, tempo=128), "double": song(0, tempo=100)}
    catalogue.add([write(tmp_path / f"{name}.wav", samples) for name, samples in files.items()], jobs=1)
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE tracks SET tempo = 2 * tempo WHERE serial = 3")
    query = write(tmp_path / "query.mp3", song(0, tempo=100))

    def titles(**options):
        return [match.title for match in catalogue.query(query, by="rhythm", **options).matches]

    assert (titles()[0], titles(prefer_tempo=True)[0]) == ("double", "near")
    assert titles(prefer_tempo=True, half_double=True)[0] == "double"
    assert (titles(tempo_within=4), titles(tempo_within=4, half_double=True)) == (["near"], ["double", "near"])
    with pytest.raises(SongkinError, match="prefer_tempo needs by rhythm"):
        catalogue.query(query, prefer_tempo=True)


@pytest.mark.parametrize(("options", "tempo"), [([], 130), (["--tempo-range", "50-99"], 65)])
def test_list_query_and_analyze_give_one_tempo(cli, indexed, music, options, tempo):
    path, shared = music / "originals" / "song1.mp3", [*options, "--format", "json"]
    (listed,) = cli("list", "song1", "--catalogue", indexed.folder, *shared).json
    (asked,) = cli("query", path, "--by", "rhythm", "--catalogue", indexed.folder, *shared).json
    analysed = cli("analyze", path, *shared).json
    assert listed["tempo"] == asked["tempo"] == analysed["tempo"] == pytest.approx(tempo, abs=0.3)
    assert np.median(np.diff(analysed["beats"])) == pytest.approx(60 / tempo, abs=0.011)


def test_the_range_that_one_counts_in(cli):
    assert [tempo_in_range(tempo, (160, 180)) for tempo in (87, 174, 43.5, 120, 100, None)] == [
        174,
        174,
        174,
        120,
        200,
        None,
    ]
    assert [tempo_in_range(tempo, (60, 200)) for tempo in (87, 174)] == [87, 174]
    assert [cli("list", "--tempo-range", text).status for text in ("fast", "180-90", "1-2", "nan-9")] == [2] * 4


def test_the_measures_of_tempo(cli, music, tmp_path):
    found = tempo_measures(np.full(5, 100), np.array([103.9, 104.1, 205, 33, 0]))
    assert found == {"accuracy": 0.2, "accuracy_any_octave": 0.6}
    for name, tempo in (("a", 130), ("b", 65)):
        shutil.copy(music / "originals" / "song1.mp3", tmp_path / f"{name}.mp3")
        np.savetxt(tmp_path / f"{name}.beats", np.arange(20) * 60 / tempo)
    assert evaluate_tempo(tmp_path).measures == {"accuracy": 0.5, "accuracy_any_octave": 1.0}
    assert "At any octave  1.000" in cli("evaluate", "tempo", tmp_path).out


def test_beats_follow_soft_chords_whose_tempo_drifts(tmp_path):
    beats = np.cumsum(60 / np.linspace(84, 104, 45))
    time, random = np.arange(round(beats[-1] * RATE)) / RATE, np.random.default_rng(0)
    samples = np.zeros(len(time))
    for start, end, root in zip(beats, beats[1:], np.cumsum(random.choice([2, 5, 7], 44)) % 12, strict=False):
        swell = np.clip(np.minimum(time - start + 0.04, end - time + 0.04) / 0.12, 0, 1)
        samples += 0.1 * swell * sum(np.sin(2 * np.pi * 196 * 2 ** ((root + n) / 12) * time) for n in (0, 4, 7))
    found = np.array(analyze(write(tmp_path / "a.wav", samples)).beats)
    assert np.mean(np.abs(beats[:-1, None] - found).min(axis=1) < 0.07) > 0.9
    assert len(found) <= len(beats) + 1


def test_older_rhythms_serve_until_they_are_refreshed(cli, music, tmp_path):
    library, catalogue = shutil.copytree(music / "originals", tmp_path / "library"), Catalogue(tmp_path / "catalogue")
    catalogue.add(library, jobs=1)
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE tracks SET tempo = 65, pulse = 0.3")
        connection.execute(
            "UPDATE user_data SET given_title = title || '!' FROM tracks WHERE user_data.serial = tracks.serial"
        )
        connection.execute("UPDATE feature_rhythm SET version = 1; DELETE FROM feature_bar")
    before = {track.title: track.id for track in catalogue.tracks()}
    query = write(tmp_path / "a.wav", song(1, tempo=117))
    assert (catalogue.query(query, by="rhythm").matches[0].title, catalogue.stats().outdated) == ("Song 1!", 4)

    retag((library / "song1.mp3").rename(library / "moved.mp3"), album="Retagged")
    assert (catalogue.add(library / "moved.mp3", jobs=1).moved, catalogue.stats().outdated) == (1, 3)
    assert (
        cli("index", "--refresh", "--jobs", 1, "--catalogue", catalogue.folder, "--format", "json").json["replaced"]
        == 3
    )
    assert {track.title: track.id for track in catalogue.tracks()} == before
    assert ({round(track.tempo) for track in catalogue.tracks()}, catalogue.stats().outdated) == ({130}, 0)
    assert catalogue.check() == []
