"""Decisions: they are kept whatever happens to the tracks, `query` shows them, and `groups` obeys them."""

import csv
import io
import shutil
from datetime import datetime
from types import SimpleNamespace

import pytest
from helpers import cover, retag, write

from songkin.index import Catalogue, SongkinError
from songkin.index.review import changes
from songkin.index.storage import layout

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture
def library(music, tmp_path):
    """Songs 0 and 1 in two versions each, and a third version of song 1."""
    for side in ("originals", "covers"):
        for number in (0, 1):
            (tmp_path / "library").mkdir(exist_ok=True)
            shutil.copy(next((music / side).glob(f"song{number}.*")), tmp_path / "library" / f"{side[0]}{number}.mp3")
    write(tmp_path / "library" / "t1.mp3", cover(1, tempo=112))
    return tmp_path / "library"


@pytest.fixture
def catalogue(library, tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(library, jobs=1)
    return catalogue


def families(catalogue):
    return sorted(sorted(t.path[-6:-4] for copies in group.recordings for t in copies) for group in catalogue.groups())


def test_a_decision_outlives_all_that_happens_to_its_tracks(catalogue, library, tmp_path):
    made = catalogue.decide(library / "o1.mp3", library / "c1.mp3", "rejected", note="Another tune.")

    def shown(opened):
        return [match.decision for match in opened.query(library / "o1.mp3").matches if match.decision]

    moved = (library / "c1.mp3").rename(library / "moved.mp3")
    retag(moved, title="Retagged")
    catalogue.add(library, jobs=1)
    catalogue.rebuild()
    for opened in (catalogue, catalogue.split(tmp_path / "split", 3).split(tmp_path / "again", 2)):
        (kept,) = opened.decisions(moved)
        assert (kept.second, kept.second_title, kept.second_path) == (made.second, "Retagged", str(moved))
        assert (kept.note, kept.time, shown(opened)) == ("Another tune.", made.time, ["rejected"])

    (tmp_path / "ids.csv").write_text(f"id,path\nMY-ID,{moved}\n")
    catalogue.add(tmp_path / "ids.csv", jobs=1)
    assert (catalogue.track("MY-ID").path, shown(catalogue)) == (str(moved), ["rejected"])
    catalogue.remove(moved)
    assert [(one.second_path, one.decision) for one in catalogue.decisions()] == [(None, "rejected")]
    catalogue.add(library, jobs=1)
    assert shown(catalogue) == ["rejected"]


def test_a_note_stays_with_its_decision_until_another_is_given(catalogue, library, monkeypatch):
    pair = library / "o1.mp3", library / "c1.mp3"
    made = catalogue.decide(*pair, "confirmed", note="Licence 2041")
    monkeypatch.setattr(changes, "datetime", SimpleNamespace(now=lambda zone: datetime(2100, 1, 1, tzinfo=zone)))
    repeated = catalogue.decide(*reversed(pair), "confirmed")
    assert (repeated.note, repeated.time) == ("Licence 2041", made.time)
    changed = catalogue.decide(*pair, "rejected")
    assert (changed.note, changed.time) == (None, "2100-01-01T00:00:00+00:00")
    assert catalogue.decide(*pair, "rejected", note="Withdrawn").note == "Withdrawn"
    catalogue.decide(*pair, "rejected", note="")
    assert [(one.decision, one.note) for one in catalogue.decisions()] == [("rejected", None)]


def test_groups_obeys_even_through_other_tracks(catalogue, library):
    assert families(catalogue) == [["c0", "o0"], ["c1", "o1", "t1"]]
    catalogue.decide(library / "o1.mp3", library / "c1.mp3", "rejected")
    assert families(catalogue) in ([["c0", "o0"], ["o1", "t1"]], [["c0", "o0"], ["c1", "t1"]])
    catalogue.decide(library / "c1.mp3", library / "o1.mp3", None)
    catalogue.decide(library / "c0.mp3", library / "t1.mp3", "confirmed")
    assert families(catalogue) == [["c0", "c1", "o0", "o1", "t1"]]
    assert [link.verdict for link in catalogue.groups()[0].links if link.decision] == ["no match"]
    catalogue.decide(library / "o0.mp3", library / "t1.mp3", "rejected")
    assert families(catalogue) == [["c0", "c1", "o1", "t1"]]


def test_two_copies_can_be_told_apart(catalogue, library):
    catalogue.add(shutil.copy(library / "o0.mp3", library / "x0.mp3"), jobs=1)
    assert len(catalogue.groups(copies_only=True)) == 1
    catalogue.decide(library / "o0.mp3", library / "x0.mp3", "rejected")
    assert catalogue.groups(copies_only=True) == []


def test_a_file_from_outside_keeps_its_decision_when_it_is_indexed(catalogue, library, music):
    outside = music / "stranger.flac"
    catalogue.decide(outside, library / "o0.mp3", "confirmed")
    assert [one.first_title for one in catalogue.query(outside, top=1).decisions] == ["stranger.flac"]
    catalogue.add(outside, jobs=1)
    grouped = [{track.path for copies in group.recordings for track in copies} for group in catalogue.groups()]
    assert {str(outside), str(library / "o0.mp3"), str(library / "c0.mp3")} in grouped


def test_deciding_does_not_wait_for_indexing_and_refuses_nonsense(catalogue, library):
    first, second = catalogue.tracks(limit=2)
    with layout.writing(catalogue.folder):
        assert catalogue.decide(first, second.id, "confirmed").second == second.id
    for arguments, cause in [
        ((first, first.path, "rejected"), "one track"),
        ((first, "nobody", "rejected"), "no track has this id"),
        ((first, second, "maybe"), "a decision is"),
    ]:
        with pytest.raises(SongkinError, match=cause):
            catalogue.decide(*arguments)
    assert [one.decision for one in catalogue.decisions()] == ["confirmed"]


def test_the_command_sets_lists_and_exports(cli, catalogue, library):
    where, pair = ["--catalogue", catalogue.folder], [library / "o0.mp3", library / "c0.mp3"]
    assert cli("review", "reject", *pair, "--note", "=1+1", *where).status == 0
    (row,) = csv.DictReader(io.StringIO(cli("review", "list", "--format", "csv", *where).out))
    assert (row["decision"], row["first_path"], row["note"]) == ("rejected", str(pair[0]), "'=1+1")
    assert "rejected" in cli("query", pair[0], *where).out
    assert cli("query", pair[0], "--format", "m3u", *where).out == "#EXTM3U\n# Left out: 1 rejected match(es)\n"
    cli("review", "undo", *reversed(pair), *where)
    assert cli("review", "list", *where).out == "Nothing has been decided yet.\n"


@pytest.mark.parametrize("way", ["overwritten", "not indexed yet", "by a table", "removed first"])
def test_a_decision_never_passes_to_another_song(catalogue, library, music, tmp_path, way):
    first, second = library / "o0.mp3", library / "c0.mp3"
    (tmp_path / "ids.csv").write_text(f"id,path\nMINE,{second}\n")
    if way in ("by a table", "removed first"):
        catalogue.add(tmp_path / "ids.csv", jobs=1)
    made = catalogue.decide(first, second, "confirmed", note="Licence 2041")
    if way == "removed first":
        catalogue.remove("MINE")
    shutil.copy(music / "covers" / "song3.mp3", second)
    if way != "not indexed yet":
        catalogue.add(library if way == "overwritten" else tmp_path / "ids.csv", jobs=1)
        for opened in (catalogue, catalogue.split(tmp_path / "split", 2)):
            assert [match.decision for match in opened.query(first).matches if match.path == str(second)] == [None]
            assert str(second) not in {t.path for g in opened.groups() for copies in g.recordings for t in copies}
    assert catalogue.query(second).decisions == () and catalogue.decisions(second) == []

    assert catalogue.decide(first, second, "rejected").note is None
    assert [(one.second_title[:2], one.note) for one in catalogue.decisions()] == [
        (made.second_title, "Licence 2041"),
        ("c0", None),
    ]
    catalogue.decide(first, catalogue.decisions()[0].second, None)
    assert [one.decision for one in catalogue.decisions()] == ["rejected"]


def test_a_decision_stays_with_a_track_that_is_trimmed_and_encoded_again(catalogue, library):
    made = catalogue.decide(library / "o0.mp3", library / "c0.mp3", "rejected")
    write(library / "c0.mp3", cover(0)[50_000:], kbps=32)
    catalogue.add(library, jobs=1)
    best = catalogue.query(library / "o0.mp3").matches[0]
    assert (best.id, best.decision, catalogue.decisions()) == (made.second, "rejected", [made])
