import shutil
from functools import partial

import numpy as np
import pytest
from helpers import cover, song, write

from songkin.engine import compare
from songkin.engine.features.shingles import Shingles
from songkin.index import Catalogue, SongkinError
from songkin.index.search.votes import likeliest_covers, vote
from songkin.index.storage.vectors.manifest import POSITION_BITS

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.mark.parametrize("number", range(4))
def test_a_cover_finds_its_original(indexed, music, number):
    path = music / "covers" / f"song{number}.mp3"
    result = indexed.query(path)
    best = result.matches[0]
    assert (best.rank, best.title, best.artist, best.transposition) == (1, f"Song {number}", "Original", -3)
    assert [match.is_match for match in result.matches] == [True, False, False, False]
    assert best.score == compare(path, best.path).score
    assert indexed.query(path, shortlist=1).matches == (best,)
    assert indexed.query(path, exhaustive=True) == result


def test_an_excerpt_gives_times_in_the_whole_file(indexed, music):
    best = indexed.query(music / "covers" / "song1.mp3", start=10, duration=14).matches[0]
    assert (best.title, best.is_match) == ("Song 1", True)
    assert (best.query_start, best.query_end) == (pytest.approx(10, abs=1.5), pytest.approx(24, abs=1.5))
    assert best.match_start == pytest.approx(best.query_start * 150 / 130, abs=0.7)


def test_a_track_is_not_its_own_cover_but_a_copy_elsewhere_finds_it(catalogue, music, tmp_path):
    original = music / "originals" / "song1.mp3"
    copy = shutil.copy(original, tmp_path / "copy.mp3")
    for source in (original, copy, next(catalogue.tracks("song1"))):
        for by in ("cover", "rhythm"):
            result = catalogue.query(source, by=by)
            shown = [match.verdict for match in result.matches if by == "cover" and match.title == "Song 1"]
            assert shown == (["same recording"] if (source, by) == (copy, "cover") else [])
            assert result.itself.path == str(original)
            assert by == "cover" or "Song 1" not in [match.title for match in result.matches]
    catalogue.add(copy)
    best = catalogue.query(original).matches[0]
    assert (best.path, best.verdict) == (str(copy), "same recording")


def test_another_song_of_the_same_size_is_not_the_query_itself(indexed, music, tmp_path):
    other = write(tmp_path / "other.wav", song(8), tags={"title": "Song 8", "artist": "Original"})
    assert other.stat().st_size == (music / "originals" / "song3.wav").stat().st_size
    assert indexed.query(other).itself is None


def test_a_track_without_vectors_is_still_a_candidate(catalogue, music, tmp_path):
    vectors = shutil.copytree(catalogue.folder / "vectors", tmp_path / "vectors")
    catalogue.add(music / "stranger.flac", jobs=1)
    shutil.copytree(vectors, catalogue.folder / "vectors", dirs_exist_ok=True)  # As after a crash.
    assert catalogue.query(write(tmp_path / "a.wav", cover(9)), shortlist=1).matches[0].title == "stranger"


@pytest.mark.parametrize("method", ["chang", "direct", "ravelli", "marchand"])
def test_a_catalogue_keeps_its_method(music, tmp_path, method):
    Catalogue(tmp_path).add(music / "originals", method=method, jobs=1)
    catalogue = Catalogue(tmp_path)
    best = catalogue.query(music / "covers" / "song2.mp3", shortlist=3).matches[0]
    assert (catalogue.method, best.title, best.transposition) == (method, "Song 2", -3)
    assert best.is_match is (True if method == "marchand" else None)
    with pytest.raises(SongkinError, match=f"its method is {method}"):
        catalogue.add(music / "stranger.flac", method="default")
    assert (catalogue.stats().tracks, catalogue.check()) == (4, [])
    if method != "marchand":
        found = catalogue.compare(*catalogue.tracks(limit=2))
        assert (found.verdict, found.probability, found.reason) == ("not judged", None, None)
        scan, lenient = partial(catalogue.scan, "a.mp3"), partial(catalogue.query, best, min_probability=0.5)
        for job in (catalogue.groups, catalogue.pending, scan, lenient):
            with pytest.raises(SongkinError, match=f"needs verdicts, which the method {method} lacks"):
                job()


def test_votes():
    def hit(serial, position):
        return serial << POSITION_BITS | position

    ids = np.array([[hit(7, 0), hit(9, 0), -1], [hit(7, 0), hit(7, 1), hit(9, 4)], [hit(7, 2), hit(9, 0), -1]])
    cosines = np.array([[0.9, 0.5, -9], [0.8, 0.7, 0.6], [0.7, 0.6, -9]])

    def votes(keys, tempi, weights=(1, 1, 1)):
        shingles = Shingles(None, np.array(keys), np.array(tempi), np.array(weights), None, None)
        serials, found = vote(ids, cosines, shingles)
        return dict(zip(serials.tolist(), found.tolist(), strict=True))

    # A stored shingle votes once, with its best lead. Votes add up within a key, and over neighbouring tempi.
    best, other, last = 0.41**1.5, 0.11**1.5, 0.01**1.5
    assert votes([0, 0, 0], [0, 0, 0]) == pytest.approx({7: best + 2 * other, 9: 2 * last})
    assert votes([0, 0, 1], [0, 0, 0]) == pytest.approx({7: best + other, 9: 2 * last})
    assert votes([0, 0, 0], [0, 0, 1])[7] == pytest.approx(best + 1.9 * other)
    assert votes([0, 0, 0], [0, 0, 2], weights=(0.01, 0.01, 1))[7] == pytest.approx(other)


def test_hits_in_step_outvote_the_same_hits_in_disorder():
    count, seconds = 12, np.array([np.inf, np.inf, 200, 400, 200, 200])  # The first track has been removed.
    in_order, shuffled = np.arange(count), np.arange(count) * 5 % count
    positions = [in_order, shuffled, in_order, in_order, in_order]
    ids = np.column_stack([serial << POSITION_BITS | own for serial, own in enumerate(positions, 1)])
    cosines, zeros = np.tile([0.8, 0.8, 0.8, 0.8, 0.5], (count, 1)), np.zeros(count, int)
    shingles = Shingles(None, zeros, zeros, np.ones(1), 60 + 4.0 * in_order, np.full(count, 4.0))
    assert likeliest_covers(ids, cosines, shingles, seconds).tolist() == [4, 3, 2, 5, 1]
    assert not len(likeliest_covers(np.full_like(ids, -1), cosines, shingles, seconds))
