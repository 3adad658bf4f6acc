"""`groups` keeps its scores, and they never change its answer."""

import shutil

import pytest
from filelock import FileLock
from helpers import retag

from songkin.index import Catalogue
from songkin.index.search.groups import pairs as pairing
from songkin.index.storage.derived import DerivedFile
from songkin.index.storage.scored_pairs import FILE_NAME, VERSION

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture
def library(music, tmp_path):
    for folder in ("originals", "covers"):
        shutil.copytree(music / folder, tmp_path / "library" / folder)
    return tmp_path / "library"


@pytest.fixture
def examined(monkeypatch):
    """A list that gets the fingerprint of each track that is examined."""
    found, pairs = [], pairing.Pairing._pairs
    monkeypatch.setattr(pairing.Pairing, "_pairs", lambda *given: found.extend(given[1]) or pairs(*given))
    return found


@pytest.fixture
def catalogue(library, tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(library, jobs=1)
    return catalogue


def titles(groups):
    return sorted(sorted(track.title for copies in group.recordings for track in copies) for group in groups)


def test_a_later_run_examines_only_new_tracks(catalogue, library, examined):
    whole = catalogue.groups()
    assert ([len(family) for family in titles(whole)], len(examined)) == ([2] * 4, 8)
    _, batches = DerivedFile(catalogue.folder / FILE_NAME, VERSION).read()
    pairs = [frozenset(pair[:2]) for _, own in batches for pair in own]
    assert len(pairs) == len(set(pairs)) >= 4
    assert (catalogue.groups(), catalogue.groups(min_probability=0.9) and len(examined)) == (whole, 8)

    retag((library / "covers" / "song0.mp3").rename(library / "song0.mp3"), album="Retagged")
    catalogue.add(library, jobs=1)
    assert (titles(catalogue.groups()), len(examined)) == (titles(whole), 8)

    # Two versions that are never in the catalogue at the same run have not met.
    for gone in (library / "covers", library / "originals"):
        catalogue.add(library, jobs=1)
        catalogue.remove(gone)
        catalogue.groups()
    catalogue.add(library, jobs=1)
    examined.clear()
    assert (titles(catalogue.groups()), len(examined)) == (titles(whole), 4)


def test_an_interrupted_run_resumes(catalogue, examined, monkeypatch):
    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    monkeypatch.setattr(pairing, "_BATCH", 3)
    with pytest.raises(KeyboardInterrupt):
        catalogue.groups(progress=interrupt)
    assert len(examined) == 3
    resumed = catalogue.groups()
    assert len(examined) == len(set(examined)) == 8
    (catalogue.folder / FILE_NAME).unlink()
    assert catalogue.groups() == resumed


def test_links_that_cannot_be_used_or_kept_are_found_again(catalogue, examined):
    whole, path = catalogue.groups(), catalogue.folder / FILE_NAME

    def newer():
        path.write_bytes(path.read_bytes().replace(b'"version": %d' % VERSION, b'"version": %d' % (VERSION + 1)))

    for spoil in (
        lambda: path.write_bytes(b"not a database"),
        lambda: path.write_bytes(path.read_bytes()[:-20]),
        newer,
    ):
        spoil()
        examined.clear()
        assert (catalogue.groups(), catalogue.groups(), len(examined)) == (whole, whole, 8)
    path.unlink()
    with FileLock(catalogue.folder / "links.lock"):  # Another run is at work.
        assert (catalogue.groups(), path.exists()) == (whole, False)
