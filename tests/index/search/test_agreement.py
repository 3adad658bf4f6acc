"""Answers agree with each other: by file and by id, with and without silence, and however often a file is there."""

import os
import shutil

import numpy as np
import pytest
from helpers import cover, retag, song, write

from songkin.engine import compare
from songkin.engine.methods import get_method, method_description
from songkin.engine.synth import RATE
from songkin.index import Catalogue

pytestmark = pytest.mark.usefixtures("no_workers")


def paths(tracks):
    return [os.path.basename(track.path) for track in tracks]


@pytest.mark.parametrize("by", ["cover", "rhythm"])
def test_a_file_gets_the_answer_of_its_track(catalogue, music, by):
    file = music / "covers" / "song2.mp3"
    before = catalogue.query(file, by=by)
    catalogue.add(file, jobs=1)
    by_file = catalogue.query(file, by=by)
    assert by_file == catalogue.query(by_file.itself, by=by)
    assert paths(by_file.matches) == paths(before.matches)
    assert [match.score for match in by_file.matches] == pytest.approx([m.score for m in before.matches], abs=0.03)


def test_a_doubtful_pair_has_one_score_whichever_asks(tmp_path):
    mixed = 0.6 * cover(0, form="AC") + song(7, tempo=150)[: len(cover(0, form="AC"))]
    a, b = write(tmp_path / "a.flac", song(0, form="ABCD")), write(tmp_path / "b.flac", mixed / 2)
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add([a, b], jobs=1)
    forth, back = (catalogue.query(file).matches[0] for file in (a, b))
    assert 2.6 < forth.score == back.score < 8
    assert (forth.transposition, forth.query_start) == (-back.transposition, back.match_start)


@pytest.mark.parametrize("level", [0, 1e-3])
def test_silence_counts_for_nothing(tmp_path, level):
    def with_silence(number, samples):
        hiss = level * np.random.default_rng(number).normal(size=240 * RATE)
        return write(tmp_path / f"{number}.flac", np.r_[hiss[: 60 * RATE], samples, hiss[60 * RATE :]], 11025)

    catalogue = Catalogue(tmp_path / "catalogue")
    files = [with_silence(n, song(n, form="ABC")) for n in range(3)] + [with_silence(3, cover(0, form="ABC"))]
    catalogue.add([*files, write(tmp_path / "plain.flac", song(1, form="ABC"), 11025)])
    families = [sorted(paths(track for copies in group.recordings for track in copies)) for group in catalogue.groups()]
    assert sorted(families) == [["0.flac", "3.flac"], ["1.flac", "plain.flac"]]
    assert [len(group.recordings) for group in catalogue.groups(copies_only=True)] == [1]

    best, *others = catalogue.query(files[3]).matches
    assert (best.query_start, best.match_start) == (pytest.approx(60, abs=4), pytest.approx(60, abs=4))
    assert max(match.score for match in others) < 3
    padded, plain = (next(catalogue.tracks(name)) for name in ("/1.flac", "plain"))
    assert (padded.tempo, padded.pulse) == (pytest.approx(plain.tempo, abs=1), pytest.approx(plain.pulse, rel=0.15))


def test_a_download_that_the_library_has_is_in_every_format(cli, catalogue, music, tmp_path):
    owned = music / "originals" / "song1.mp3"
    download = shutil.copy(owned, tmp_path / "download.mp3")
    for format in ("csv", "m3u"):
        printed = cli("query", download, "--top", 1, "--format", format, "--catalogue", catalogue.folder).out
        assert (str(owned) in printed, "no match" in printed) == (True, False)
    assert catalogue.query(download, start=5, duration=15).matches[0].verdict == "same recording"


def test_a_file_that_has_changed_is_its_track_only_while_it_holds_that_audio(catalogue, music, tmp_path):
    file = shutil.copy(music / "covers" / "song0.mp3", tmp_path / "a.mp3")
    catalogue.add(file, jobs=1)
    assert catalogue.query(retag(file, title="New")).itself.path == str(file)
    shutil.copy(music / "covers" / "song1.mp3", file)
    result = catalogue.query(file)
    assert (result.itself, result.matches[0].title) == (None, "Song 1")


@pytest.mark.parametrize("shards", [1, 3])
def test_rhythm_gives_each_recording_once(tmp_path, shards):
    for number in range(4):
        write(tmp_path / "music" / f"{number}.mp3", song(number))
        write(tmp_path / "music" / f"{number}.m4a", song(number)[2 * RATE :])
        write(tmp_path / "music" / f"{number}.flac", song(number))
        for copy in range(3):
            shutil.copy(tmp_path / "music" / f"{number}.mp3", tmp_path / "music" / f"{number} copy {copy}.mp3")
    write(tmp_path / "music" / "same groove.mp3", song(6))
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(tmp_path / "music", shards=shards)

    def songs(**options):
        return [name[0] for name in paths(catalogue.query(tmp_path / "music/0.mp3", by="rhythm", **options).matches)]

    assert songs()[0] == "s" and sorted(songs()) == ["1", "2", "3", "s"]
    assert songs(top=2) == songs()[:2]
    assert songs(top=4, all_copies=True) == ["0"] * 4


def test_hard_links_to_one_file_are_not_copies(catalogue, music, tmp_path):
    first = shutil.copy(music / "covers" / "song0.mp3", tmp_path / "first.mp3")
    os.link(first, tmp_path / "second.mp3")
    catalogue.add([first, tmp_path / "second.mp3"], jobs=1)
    assert catalogue.groups(copies_only=True) == []
    assert [len(copies) for group in catalogue.groups() for copies in group.recordings] == [1, 1]
    assert len(catalogue.query(first).matches) == len(catalogue.query(first, by="rhythm", all_copies=True).matches) == 4
    assert sum(match.is_match for match in catalogue.query(music / "originals" / "song0.m4a").matches) == 1


def test_groups_keeps_a_pair_that_only_one_of_its_tracks_shortlists(catalogue, music, monkeypatch):
    from songkin.index.search.shortlist import Shortlist

    catalogue.add(music / "covers", jobs=1)
    covers = Shortlist.covers

    def only_covers_find(self, chromas, size, **kind):
        found = covers(self, chromas, size, **kind)
        return [serials if chroma.seconds < 28 else [] for chroma, serials in zip(chromas, found, strict=True)]

    monkeypatch.setattr(Shortlist, "covers", only_covers_find)
    assert len(catalogue.groups(shortlist=2)) == 4


def test_a_plug_in_is_described_by_its_source_and_not_by_its_address(tmp_path, monkeypatch):
    source = "from songkin.engine.methods.default import DefaultMethod\nMETHOD = DefaultMethod(object())\n"
    (tmp_path / "addressed.py").write_text(source)
    monkeypatch.setenv("SONGKIN_METHODS", str(tmp_path))
    first = method_description("addressed")
    assert "0x" in repr(get_method("addressed")) and "0x" not in first
    (tmp_path / "addressed.py").write_text(source + "GAIN = 2\n")
    assert method_description("addressed") != first


def test_two_files_are_compared_as_their_tracks_are(catalogue, music):
    file = music / "covers" / "song3.mp3"
    catalogue.add(file, jobs=1)
    best = catalogue.query(file).matches[0]
    assert compare(file, best.path).score == best.score
