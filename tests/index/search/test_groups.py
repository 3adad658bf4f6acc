"""Families, copies, and the albums and medleys that contain songs."""

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import cover, song, write
from scipy.signal import resample_poly

from songkin.engine.synth import RATE
from songkin.index import Catalogue
from songkin.index.search.groups.families import families as families_of_links


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    hiss = 3e-5 * np.random.default_rng(0).normal(size=90 * RATE)
    album = np.concatenate([song(0), cover(7), song(1), cover(8)])
    files = {
        "zero.flac": song(0),
        "zero padded.flac": np.concatenate([song(0), hiss]),
        "zero fast.mp3": resample_poly(song(0), 100, 103),
        "zero cover.mp3": cover(0),
        "zero three times.mp3": np.tile(cover(0, key=7, lead="reed", tempo=120), 3),
        "one.mp3": song(1),
        "two.mp3": song(2),
        "three.mp3": song(3),
        "album.flac": album,
        "album copy.mp3": album,
        "medley.mp3": np.concatenate([cover(2)[: 18 * RATE], cover(3)[-18 * RATE :]]),
    }
    catalogue = Catalogue(folder / "catalogue")
    catalogue.add([write(folder / name, samples) for name, samples in files.items()])
    return catalogue


def titles(group):
    return sorted(sorted(track.title for track in copies) for copies in group.recordings)


def test_copies_and_versions_form_families_that_albums_and_medleys_stay_out_of(library):
    zero, album, medley = library.groups()
    assert titles(zero) == [["zero", "zero fast", "zero padded"], ["zero cover"], ["zero three times"]]
    assert ({link.verdict for link in zero.links}, zero.contains) == ({"same recording", "version"}, ())
    assert (titles(album), titles(medley)) == ([["album", "album copy"]], [["medley"]])
    assert [(song.title, song.verdict) for song in medley.contains] == [("two", "version"), ("three", "version")]

    within = {song.title: song for song in album.contains if song.within == album.recordings[0][0].id}
    assert (within["zero"].verdict, within["zero cover"].verdict) == ("same recording", "version")
    assert within["one"].within_start == pytest.approx((len(song(0)) + len(cover(7))) / RATE, abs=2)


def test_copies_are_shown_with_what_one_chooses_by(cli, library):
    rows = list(
        csv.DictReader(io.StringIO(cli("groups", "--copies", "--catalogue", library.folder, "--format", "csv").out))
    )
    assert [(row["group"], row["recording"], row["probability"]) for row in rows] == [(n, "1", "1.0") for n in "11122"]
    fast = next(row for row in rows if row["title"] == "zero fast")
    assert (fast["codec"], fast["bitrate"], int(fast["size"])) == ("mp3", "64", pytest.approx(8000 * 30, rel=0.1))


def test_the_table_says_what_contains_what(cli, library):
    lines = cli("groups", "--catalogue", library.folder, "--shortlist", 11).out.splitlines()
    assert ["medley" in lines[-3], "contains, 0:0" in lines[-2] and "two" in lines[-2]] == [True, True]


def families(versions, copies, rejected=(), confirmed=()):
    def link(ids, score, same_recording):
        return SimpleNamespace(ids=ids, score=score, same_recording=same_recording, is_confirmed=ids in confirmed)

    copies, versions = [link(ids, 99, True) for ids in copies], [link(*one, False) for one in versions.items()]
    return families_of_links(copies, versions, rejected)


def clique(name, size):
    return {(f"{name}{i}", f"{name}{j}"): 6.0 for i in range(size) for j in range(i)}


def star(name, size):
    return {(f"{name}0", f"{name}{i}"): 6.0 for i in range(1, size)}


def chain(name, size):
    return {(f"{name}{i - 1}", f"{name}{i}"): 6.0 for i in range(1, size)}


@pytest.mark.parametrize("shape", [clique, star])
@pytest.mark.parametrize("false_link", [("a0", "b0"), ("a3", "b2")])
def test_one_false_link_joins_no_families(shape, false_link):
    links = shape("a", 5) | shape("b", 5) | {false_link: 99.0}
    found = families(links, [])
    assert len(found) >= 2
    assert not any({"a1", "b1"} <= {ids[0] for ids in family} for family in found)
    if shape is clique:
        assert found == [[[f"{name}{i}"] for i in range(5)] for name in "ab"]


def test_neither_copies_nor_a_medley_join_families():
    links = clique("a", 4) | clique("b", 4)
    assert (
        len(families(links | {(a, b): 9.0 for a in ("a0", "x") for b in ("b0", "y")}, [("a0", "x"), ("b0", "y")])) == 2
    )
    assert len(families(links | {("medley", other): 9.0 for other in ("a0", "a1", "b0", "b1")}, [])) == 2
    assert families(chain("c", 3), [("d", "e")]) == [[["c0"], ["c1"], ["c2"]], [["d", "e"]]]


def test_a_confirmed_link_joins_families_and_a_rejected_pair_parts_one_at_its_weakest_link():
    links = clique("a", 3) | clique("b", 3) | {("a0", "b0"): 1.0}
    assert [len(families(links, [], confirmed=confirmed)) for confirmed in ([], [("a0", "b0")])] == [2, 1]
    links = {("a", "b"): 9.0, ("b", "c"): 5.0, ("b", "d"): 7.0}
    assert families(links, [("c", "e")], rejected=[("a", "c")]) == [[["a"], ["b"], ["d"]], [["c", "e"]]]
