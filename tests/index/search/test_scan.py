"""Broadcasts and concerts."""

import numpy as np
import pytest
from helpers import cover, song, write
from scipy.signal import resample_poly

from songkin.engine.match.fitted import fitted
from songkin.engine.match.passage import Passage
from songkin.engine.match.plays.finder import Line, LineSearch, best_diagonal
from songkin.engine.match.verdict import Judge
from songkin.engine.methods import default
from songkin.engine.settings import CoverSettings, PlaySettings
from songkin.engine.synth import RATE
from songkin.index import ScanResult
from songkin.index.ingest.lists.cuesheets import parse
from songkin.index.search.scan import plays
from songkin.index.search.scan.performances import Performance, attach_parts, between, judge_performances
from songkin.index.search.shard import Candidate


def noise(seconds, seed=0):
    return 0.05 * np.random.default_rng(seed).normal(size=seconds * RATE)


def cut(samples, start, seconds):
    return samples[start * RATE : (start + seconds) * RATE]


def stranger(number):
    return cover(number, key=5)


def voice(seconds):
    """A buzz that glides in pitch and pauses between its syllables, louder than the music."""
    time = np.arange(seconds * RATE) / RATE
    phase = 2 * np.pi * np.cumsum(140 + 35 * np.sin(2 * np.pi * 0.9 * time)) / RATE
    return 0.2 * sum(np.sin(n * phase) / n for n in range(1, 9)) * (np.sin(2 * np.pi * 3.1 * time) > -0.3)


def on_air(path, parts):
    return write(path, np.concatenate(parts)), np.cumsum([0, *map(len, parts)]) / RATE


@pytest.fixture(scope="module")
def broadcast(tmp_path_factory):
    """Short plays: as it is, 8% fast and higher, 7% slow and lower, talked over, and compressed hard."""
    talked_over = cut(song(3), 0, 20) * np.repeat([0.4, 1], [6 * RATE, 14 * RATE])
    talked_over[: 6 * RATE] += voice(6)
    plays = [
        cut(song(0), 9, 10),
        resample_poly(cut(song(1), 5, 16), 100, 108),
        resample_poly(cut(song(2), 10, 14), 100, 93),
        talked_over,
        0.3 * np.tanh(12 * cut(song(1), 12, 15)),
    ]
    parts = [part for number, play in enumerate(plays) for part in (cut(stranger(30 + number), 0, 14), play)]
    return on_air(tmp_path_factory.mktemp("air") / "broadcast.mp3", parts)


@pytest.mark.parametrize("shortlist", [None, 3])
def test_short_plays_are_found_whatever_the_station_does(indexed, broadcast, shortlist):
    path, edges = broadcast
    result = indexed.scan(path, shortlist=shortlist)
    assert [(m.title, m.verdict) for m in result.matches] == [(f"Song {n}", "same recording") for n in (0, 1, 2, 3, 1)]
    assert [m.query_start for m in result.matches] == pytest.approx(edges[1::2], abs=2)
    assert [m.query_end for m in result.matches] == pytest.approx(edges[2::2], abs=2)
    assert [m.tempo_ratio for m in result.matches] == pytest.approx([1, 1 / 1.08, 1 / 0.93, 1, 1], abs=0.015)
    assert [m.transposition for m in result.matches] == [0, -1, 1, 0, 0]
    assert np.array(result.unmatched) == pytest.approx(edges[:-1].reshape(-1, 2), abs=2)


def test_a_change_of_speed_alone_and_a_crossfade(indexed, tmp_path):
    faster, before = song(2, tempo=139), stranger(21)[: 16 * RATE].copy()
    fade = np.linspace(0, 1, 3 * RATE)
    before[-3 * RATE :] = before[-3 * RATE :] * fade[::-1] + faster[: 3 * RATE] * fade
    path, _ = on_air(tmp_path / "mix.flac", [before, faster[3 * RATE :]])
    (match,) = indexed.scan(path).matches
    assert (match.title, match.verdict, match.transposition) == ("Song 2", "same recording", 0)
    assert (match.query_start, match.tempo_ratio) == (pytest.approx(13.5, abs=1.5), pytest.approx(130 / 139, abs=0.005))


def test_a_set_gives_every_song_whatever_its_speed_and_key(indexed, tmp_path):
    parts = [
        resample_poly(song(0), 100, 125),
        resample_poly(cut(song(1), 4, 18), 100, 80),
        resample_poly(cut(song(9), 0, 25), 100, 125),  # The catalogue lacks it.
        resample_poly(song(2, tempo=130 * 3 / 4), 3, 4),  # A fourth higher, at its own speed.
        song(3, tempo=160),
    ]
    path, edges = on_air(tmp_path / "set.flac", parts)
    found = indexed.scan(path).matches
    assert [(m.title, m.verdict) for m in found] == [(f"Song {n}", "version") for n in range(4)]
    assert [m.query_start for m in found] == pytest.approx(edges[[0, 1, 3, 4]], abs=2)
    assert [m.tempo_ratio for m in found] == pytest.approx([1 / 1.25, 1 / 0.8, 1, 130 / 160], abs=0.015)
    assert [m.transposition for m in found] == [-4, 4, -5, 0]


def test_a_medley_gives_every_version_in_one_window(indexed, tmp_path, monkeypatch):
    monkeypatch.setattr(default.DefaultMethod, "play_settings", None)  # Generated covers pass for plays.
    parts = [cover(number, key=key, lead="reed") for number, key in enumerate((3, -2, 5, 1))]
    path, edges = on_air(tmp_path / "medley.flac", parts)
    found = indexed.scan(path).matches
    assert [(m.title, m.verdict) for m in found] == [(f"Song {n}", "version") for n in range(4)]
    assert [m.query_start for m in found] == pytest.approx(edges[:-1], abs=4)


@pytest.mark.parametrize(
    "strict", [{"weight_per_trials": 10, "usual_trials": 1e-6}, {"close_cosine": 1.1}, {"certain_weight": 1000}]
)
def test_plays_are_judged_by_the_settings_of_the_method(indexed, tmp_path, monkeypatch, strict):
    def titles_of_plays():
        return [match.title for match in indexed.scan(path).matches if "note for note" in match.reason.lower()]

    path = write(tmp_path / "fast.flac", resample_poly(song(0), 100, 120))
    assert titles_of_plays() == ["Song 0"]
    monkeypatch.setitem(vars(default.METHOD), "settings", CoverSettings(plays=PlaySettings(**strict)))
    assert titles_of_plays() == []


def test_every_play_counts_across_the_stretches_of_a_long_recording(indexed, tmp_path, monkeypatch):
    monkeypatch.setattr(plays, "STRETCH_SECONDS", 13.0)
    monkeypatch.setattr(plays, "_OVERLAP_SECONDS", 8.0)
    play = cut(song(0), 2, 25)
    path, edges = on_air(tmp_path / "again.flac", [play, play, noise(6), play, play])
    found = indexed.scan(path).matches
    assert [match.title for match in found] == ["Song 0"] * 4
    assert [match.query_start for match in found] == pytest.approx(edges[[0, 1, 3, 4]], abs=1.5)


def test_a_short_clip_is_the_same_recording_in_a_query(indexed, tmp_path):
    best = indexed.query(write(tmp_path / "clip.mp3", resample_poly(cut(song(2), 11, 8), 100, 105))).matches[0]
    assert (best.title, best.verdict, best.probability) == ("Song 2", "same recording", 1)
    assert (best.match_start, best.tempo_ratio) == (pytest.approx(11, abs=1), pytest.approx(1 / 1.05, abs=0.015))


def test_a_concert_gives_its_versions(cli, indexed, tmp_path):
    path, edges = on_air(
        tmp_path / "concert.flac", [noise(50), cover(2), stranger(9), cover(0), noise(50), stranger(8), cover(2)]
    )
    found = cli("scan", path, "--catalogue", indexed.folder, "--format", "json").json["matches"]
    assert [(match["title"], match["verdict"]) for match in found] == [(f"Song {n}", "version") for n in (2, 0, 2)]
    for match, n in zip(found, (1, 3, 6), strict=True):
        assert (match["query_start"], match["query_end"]) == pytest.approx(edges[n : n + 2], abs=4)
    assert "No match" in cli("scan", write(tmp_path / "noise.wav", noise(50)), "--catalogue", indexed.folder).out


def test_a_scan_is_written_as_a_table_a_cue_sheet_and_labels(cli, indexed, broadcast):
    path, edges = broadcast
    table, sheet, labels = (
        cli("scan", path, "--catalogue", indexed.folder, "--format", format).out
        for format in ("table", "cue", "labels")
    )
    names = [name for n in (0, 1, 2, 3, 1) for name in ("(no match)", f"Song {n}")]
    cuts = parse(sheet)["broadcast.mp3"].cuts
    assert ([cut.title for cut in cuts], [cut.start for cut in cuts]) == (names, pytest.approx(edges[:-1], abs=2))
    lines = [line.split("\t") for line in labels.splitlines()]
    assert [name.removeprefix("Original - ") for _, _, name in lines] == names
    assert [float(end) for _, end, _ in lines] == pytest.approx(edges[1:], abs=2)
    assert all(name in line for name, line in zip(names, table.splitlines()[2:], strict=True))


def test_titles_cannot_break_out_of_a_cue_sheet_or_a_label(indexed, broadcast):
    result = indexed.scan(broadcast[0])
    hostile = type(result.matches[0])(**vars(result.matches[0]) | {"title": 'a"\n  TRACK 9 AUDIO\t\x1b[2J'})
    result = ScanResult(**vars(result) | {"matches": (hostile,)})
    assert parse(result.cue_sheet())["broadcast.mp3"].cuts[1].title == "a'   TRACK 9 AUDIO  [2J"
    assert {line.count("\t") for line in result.labels().splitlines()} == {2}


@pytest.mark.parametrize("seed", range(5))
def test_the_diagonal_kernel_agrees_with_a_plain_search(seed):
    random = np.random.default_rng(seed)
    query, track = random.normal(size=(200, 24)).astype("f4"), random.normal(size=(40, 24)).astype("f4")
    line, totals = Line(int(random.integers(40)), random.uniform(0, 200), 4.0), []
    for slope in 4 + np.linspace(-0.4, 0.4, 9):
        for frame in line.frame + np.arange(-4, 5) * 2 / 3:
            total = 0
            for side in (np.arange(12), -1 - np.arange(12)):
                segments, frames = line.anchor + side, np.floor(frame + side * slope + 0.5).astype(int)
                inside = np.cumprod((segments >= 0) & (segments < 40) & (frames >= 0) & (frames < 200)) > 0
                total += np.cumsum((query[frames[inside]] * track[segments[inside]]).sum(axis=1) - 0.2).max(initial=0)
            totals.append(total)
    assert best_diagonal(query, track, line, LineSearch(0.1, 12, 0.2, 1e9)).total == pytest.approx(
        max(totals), abs=1e-3
    )


def test_the_stretches_between_others():
    assert between([(30, 50), (10, 35), (52, 60), (90, 120)], (0, 100), shortest=5) == [(0, 10), (60, 90)]


def sighting(name, score, start):
    row = type("Row", (), {"id": name, "duration": 200})
    path = np.linspace([start, 0], [start + 150, 150], 50)
    return Performance(Passage(score, 0, path, (0.3, 0.3)), Candidate(0, row, None))


def judged(found, are_versions=False):
    kept = judge_performances(found, Judge(fitted().odds, 40), seconds=2400, are_versions=lambda *_: are_versions)
    return [one.candidate.row.id for one in kept]


def test_a_weak_song_is_believed_in_a_concert_of_known_songs():
    weak = fitted().odds.even_score + 0.3
    known = [sighting(name, 9, 240 * number) for number, name in enumerate("abcdefg", 1)]
    assert (judged([sighting("weak", weak, 0)]), judged([sighting("weak", weak, 0), *known])[0]) == ([], "weak")


def test_a_version_beside_an_altered_play_of_its_song_is_one_performance():
    joined, rest = attach_parts([sighting("a", 20, 0)], [sighting("a", 6, 140), sighting("b", 6, 300)])
    assert (*joined.span, rest.candidate.row.id) == (0, pytest.approx(290, abs=1), "b")


def test_two_songs_at_one_time_are_rivals_unless_they_are_versions():
    close, clear = ([sighting("a", 8, 0), sighting("b", score, 20)] for score in (7.5, 4))
    assert (judged(close), judged(close, are_versions=True), judged(clear)) == ([], ["a"], ["a"])


def test_a_cue_sheet_names_its_file_or_warns(indexed, broadcast, caplog):
    result = indexed.scan(broadcast[0])
    for name, written, warning in [
        ("a/Été's mix.AIFF", '"Été\'s mix.AIFF" AIFF', ""),
        ('12" mix.mp3', '"12" mix.mp3" MP3', "double quote"),
        ("a\nb.flac", '"a b.flac" WAVE', "rename the file to 'a b.flac'"),
        ("caf\udce9.flac", '"caf .flac" WAVE', "not UTF-8"),
        ("-", '"-" WAVE', "piped audio"),
        ("/dev/stdin", '"stdin" WAVE', "piped audio"),
    ]:
        caplog.clear()
        assert ScanResult(**vars(result) | {"query": name}).cue_sheet().startswith(f"FILE {written}\n")
        assert [warning in message for message in caplog.messages] == ([True] if warning else [])
