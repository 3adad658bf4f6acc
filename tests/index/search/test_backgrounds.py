"""A doubtful candidate's own background is searched for once, and kept as derived data."""

import shutil

import pytest

from songkin.engine.match import verdict
from songkin.index import Catalogue
from songkin.index.search.covers import CoverSearch
from songkin.index.storage import backgrounds
from songkin.index.storage.backgrounds import FILE_NAME
from songkin.index.storage.derived import DerivedFile


@pytest.fixture
def searches(monkeypatch, catalogue):
    """The queries that are ranked, while every likely version counts as doubtful."""
    (catalogue.folder / FILE_NAME).unlink(missing_ok=True)
    ranked, rank = [], CoverSearch.rank
    monkeypatch.setattr(verdict, "_CERTAIN", 2)
    monkeypatch.setattr(
        CoverSearch, "rank", lambda self, query, **more: ranked.append(query) or rank(self, query, **more)
    )
    return ranked


def test_it_is_kept_until_the_catalogue_changes(catalogue, music, searches):
    query = music / "covers" / "song0.mp3"
    first = catalogue.query(query)
    assert (Catalogue(catalogue.folder).query(query), len(searches)) == (first, 3)
    catalogue.add(music / "stranger.flac")
    catalogue.query(query)
    assert len(searches) == 5


def test_it_outlives_a_small_change_but_not_another_database(catalogue, indexed, music, searches, monkeypatch):
    monkeypatch.setattr(backgrounds, "_MOST_CHANGE", 0.5)
    query = music / "covers" / "song0.mp3"
    catalogue.add(music / "stranger.flac")
    catalogue.query(query)
    catalogue.remove(music / "stranger.flac")
    catalogue.query(query)
    assert len(searches) == 3
    shutil.copy(indexed.folder / "catalogue.duckdb", catalogue.folder)
    catalogue.query(query)
    assert len(searches) == 5


def keep(path, background):
    file = DerivedFile(path, backgrounds.VERSION)
    state, records = file.read()
    file.write([(fingerprint, [background, 0]) for fingerprint, _ in records], **state)


def test_a_kept_background_is_what_the_verdict_uses(catalogue, music, searches):
    query, path = music / "covers" / "song0.mp3", catalogue.folder / FILE_NAME
    match = catalogue.query(query).matches[0]
    keep(path, 100.0)
    again = Catalogue(catalogue.folder).query(query).matches[0]
    assert (match.is_match, again.is_match, again.score) == (True, False, match.score)


@pytest.mark.parametrize("damage", [b"", b"\xff", b"[]", b'{"version": 99, "state": 0}', "a digit", None])
def test_an_answer_is_the_same_if_the_file_is_damaged_or_cannot_be_written(catalogue, music, searches, damage):
    query, path = music / "covers" / "song0.mp3", catalogue.folder / FILE_NAME
    first = catalogue.query(query)
    if damage is None:
        path.unlink()
        path.mkdir()
    elif isinstance(damage, bytes):
        path.write_bytes(damage)
    else:
        keep(path, 0.0)
        assert b"[0.0, 0]" in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(b"[0.0, 0]", b"[100, 0]"))
    assert Catalogue(catalogue.folder).query(query) == first
