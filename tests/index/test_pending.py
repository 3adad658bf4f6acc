"""The review queue, the history of decisions, and decisions about the rows of a scan."""

import csv
import io
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from helpers import cover, song, write

from songkin.engine.synth import RATE
from songkin.index import Catalogue, SongkinError
from songkin.index.search import groups
from songkin.index.storage import queue

pytestmark = pytest.mark.usefixtures("no_workers")
FAMILY = ["a", "b", "c", "d"]


@pytest.fixture(scope="module")
def grouped(music, tmp_path_factory):
    """Four versions of one song, two of another, and a copy of one of those."""
    folder = tmp_path_factory.mktemp("pending")
    for name, tempo in zip(FAMILY[1:], (150, 112, 138), strict=True):
        write(folder / f"{name}.mp3", cover(1, tempo=tempo, key=tempo % 5))
    for name, path in {
        "a": "originals/song1.mp3",
        "x": "originals/song0.m4a",
        "y": "covers/song0.mp3",
        "z": "covers/song0.mp3",
    }.items():
        shutil.copy(music / path, folder / f"{name}.mp3")
    (folder / "ids.csv").write_text("path,id\n" + "".join(f"{name}.mp3,{name}\n" for name in "abcdxyz"))
    catalogue = Catalogue(folder / "catalogue")
    catalogue.add(folder / "ids.csv", jobs=1)
    catalogue.groups()
    return catalogue


@pytest.fixture
def catalogue(grouped, tmp_path):
    return Catalogue(shutil.copytree(grouped.folder, tmp_path / "catalogue"))


def waiting(catalogue):
    left, pairs = (found := catalogue.pending()).left, found.pairs
    assert left == len(pairs)
    return ["".join(sorted(pair.first + pair.second)) for pair in pairs]


def test_the_most_useful_come_first_and_need_no_new_run(catalogue, monkeypatch):
    monkeypatch.setattr(groups, "by_fingerprint", None)
    order = waiting(catalogue)
    assert sorted(order) == sorted([*map("".join, combinations(FAMILY, 2)), "xy", "xz", "yz"]) and order[-1] == "yz"
    assert [one.first for one in catalogue.pending(offset=2, limit=3).pairs] == [
        one.first for one in catalogue.pending().pairs[2:5]
    ]
    assert catalogue.pending(possible_only=True).left == 0
    for pair in order[:4]:  # Three join the family, and one the other song.
        catalogue.decide(*pair, "confirmed")
    assert waiting(catalogue) in ([], ["yz"])


def test_what_decisions_settle_is_what_their_chains_say(catalogue):
    random, pairs = np.random.default_rng(0), list(map("".join, combinations(FAMILY, 2)))
    decided = {}
    for _ in range(12):
        pair, decision = random.choice(pairs), random.choice(["confirmed", "rejected", None], p=[0.4, 0.3, 0.3])
        decided[pair] = decision
        catalogue.decide(*pair, decision)
        same = np.eye(4) + [[decided.get(min(a, b) + max(a, b)) == "confirmed" for a in FAMILY] for b in FAMILY]
        apart = np.array([[decided.get(min(a, b) + max(a, b)) == "rejected" for a in FAMILY] for b in FAMILY])
        same = np.linalg.matrix_power(same, 3)
        is_open = same + same @ apart @ same == 0
        assert sorted(set(waiting(catalogue)) & set(pairs)) == [
            a + b for a, b in pairs if is_open[FAMILY.index(a), FAMILY.index(b)]
        ]


def test_a_decision_covers_identical_copies_but_does_not_pair_them(catalogue):
    catalogue.decide("x", "z", "rejected")
    assert [pair for pair in waiting(catalogue) if pair > "x"] == ["yz"]
    catalogue.decide("y", "z", "confirmed")
    assert [pair for pair in waiting(catalogue) if pair > "x"] == []


def test_the_queue_follows_the_catalogue(catalogue, grouped, tmp_path, no_workers):
    catalogue.decide("a", "b", "rejected")
    (tmp_path / "ids.csv").write_text(f"path,id\n{grouped.folder.parent / 'a.mp3'},e\n")
    catalogue.add(tmp_path / "ids.csv")
    catalogue.remove(["c", "x", "y"])
    assert sorted(waiting(catalogue)) == ["bd", "de"]
    (catalogue.folder / queue.FILE_NAME).write_bytes(b"damaged")
    assert sorted(waiting(catalogue)) == sorted(waiting(catalogue.split(tmp_path / "split", 2))) == ["bd", "de"]


def test_a_mix_joins_no_two_songs(catalogue, tmp_path, no_workers):
    mix = write(tmp_path / "mix.flac", np.r_[song(9), cover(1), song(8), cover(0), song(7)])
    catalogue.add(mix)
    before = {pair for pair in waiting(catalogue) if len(pair) == 2}
    for name in "abx":
        catalogue.decide(mix, name, "confirmed")
    catalogue.decide("x", "c", "rejected")
    assert {pair for pair in waiting(catalogue) if len(pair) == 2} == before >= {"ab", "ac"}


def steps(catalogue):
    return [
        [(step.decision, step.by, step.note) for step in (*one.history, one)]
        for one in catalogue.decisions(undone=True)
    ]


def test_a_decision_keeps_who_made_it_and_what_it_replaced(catalogue, cli, grouped, tmp_path, monkeypatch):
    def review(*arguments, folder=catalogue.folder):
        done = cli("review", *arguments, "--catalogue", folder)
        assert done.status == 0, done.err
        return done.out

    monkeypatch.setenv("SONGKIN_REVIEWER", "=Rights")
    review("confirm", "a", "b", "c", "--note", "Licence; =1 \\u0041")
    review("reject", "b", "a", "--by", "Légal", "--note", " ")
    review("undo", "a", "c")
    catalogue.decide("a", "b", None)
    for _ in range(2):
        catalogue.decide("a", "b", None)
        catalogue.decide("a", "b", "confirmed")
    catalogue.decide(grouped.folder.parent / "ids.csv", "x", "rejected")
    first, again = ("confirmed", "=Rights", "Licence; =1 \\u0041"), [("undone", None, None), ("confirmed", None, None)]
    expected = [
        [first, ("undone", "=Rights", None)],
        [first, ("rejected", "Légal", None), ("taken back", None, None), *again * 2],
        [("rejected", None, None)],
    ]
    assert steps(catalogue) == steps(catalogue.split(tmp_path / "split", 2)) == expected
    assert len(catalogue.decisions()) == 2 and "rejected by Légal" in review("list")

    (tmp_path / "decisions.csv").write_text(review("list", "--undone", "--format", "csv"), encoding="utf-8")
    fresh = Catalogue(shutil.copytree(grouped.folder, tmp_path / "fresh"))
    for opened in (catalogue, fresh, fresh):
        assert review("import", tmp_path / "decisions.csv", folder=opened.folder) == "Decisions:  3 imported\n"
        assert (steps(opened), opened.decisions()) == (expected, catalogue.decisions())


def test_the_queue_can_be_decided_in_a_spreadsheet(catalogue, cli, tmp_path):
    rows = list(
        csv.reader(io.StringIO(cli("review", "pending", "--catalogue", catalogue.folder, "--format", "csv").out))
    )

    def save(*decisions):
        for row, decision in zip(rows[1:], decisions, strict=False):
            row[-1] = decision
        with open(tmp_path / "filled.csv", "w", newline="", encoding="utf-16") as file:
            csv.writer(file, delimiter=";").writerows(rows)
        return tmp_path / "filled.csv"

    with pytest.raises(SongkinError, match="line 3: 'maybe' is no decision"):
        catalogue.import_decisions(save("confirmed", "maybe"))
    assert catalogue.decisions() == []
    made = catalogue.import_decisions(save("Confirmed", "", "reject"))
    assert [(one.first, one.decision) for one in made] == [(rows[1][2], "confirmed"), (rows[3][2], "rejected")]


def test_untagged_tracks_are_told_apart_by_their_folders(cli, tmp_path, no_workers):
    files = [Path("studio", "01.flac"), Path("live", "01.flac")]
    for file, audio in zip(files, (song(0), cover(0)), strict=True):
        (tmp_path / file).parent.mkdir()
        write(tmp_path / file, audio)
    Catalogue(tmp_path / "c").add([tmp_path / file for file in files])
    for verb in (["pending"], ["confirm", *(tmp_path / file for file in files)], ["list"]):
        printed = cli("review", *verb, "--catalogue", tmp_path / "c").out
        assert all(f" {file} " in printed for file in files)


def test_each_row_of_a_scan_is_decided_by_itself(catalogue, cli, tmp_path):
    play, other = song(0)[: 20 * RATE], song(9)[: 15 * RATE]
    mix = write(tmp_path / "mix.flac", np.r_[play, other, play])
    scan = catalogue.scan(mix)
    assert [match.id for match in scan.matches] == ["x", "x"]
    made = catalogue.decide(scan, scan.matches[1], "rejected")
    assert made.first_title.startswith("mix.flac at 0:4") and catalogue.decisions(mix) == [made]
    assert cli("review", "confirm", mix, "x", "--at", "0:05", "--catalogue", catalogue.folder).status == 0
    again = catalogue.scan(Path(shutil.move(mix, tmp_path / "moved.flac")))
    assert ([match.decision for match in again.matches], again.labels().count("Song 0")) == (
        ["confirmed", "rejected"],
        1,
    )
