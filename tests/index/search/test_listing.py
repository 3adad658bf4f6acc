"""`browse` is the list of `tracks`, sorted and cut into pages."""

import os
import unicodedata

import pytest
from helpers import RATE, retag, song, write

from songkin.index import Catalogue
from songkin.index.search.listing import SORTS

pytestmark = pytest.mark.usefixtures("no_workers")
_NAMES = ["zebra.mp3", "Émile.mp3", "a.b.mp3", "a-b.mp3", os.fsdecode(b"m\xff.mp3"), "1.mp3", "2.mp3"]
_SHEET = """FILE "album.flac" WAVE
TRACK 01 AUDIO
  TITLE "Side one"
  INDEX 01 00:00:00
TRACK 02 AUDIO
  TITLE "Flip side"
  INDEX 01 00:08:00
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Files with and without tags, and an album of two songs."""
    folder = tmp_path_factory.mktemp("listing")
    for number, name in enumerate(_NAMES):
        write(folder / "new.mp3", song(number % 4)[: (7 + number) * RATE]).rename(folder / name)
    retag(folder / "1.mp3", title="Ärger", artist="Zoë", album="b")
    retag(folder / "2.mp3", title="Nine", artist="adam", album="Côte")
    write(folder / "album.flac", song(0)[: 23 * RATE])
    (folder / "album.cue").write_text(_SHEET)
    return folder


@pytest.fixture(scope="module", params=[1, 2], ids="{} shards".format)
def listed(library, tmp_path_factory, request):
    catalogue = Catalogue(tmp_path_factory.mktemp("catalogue"))
    assert catalogue.add(library, jobs=1, shards=request.param).failed == ()
    return catalogue


def plain(value):
    if not isinstance(value, str):
        return value
    return "".join(c for c in unicodedata.normalize("NFD", value.lower()) if not unicodedata.combining(c))


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("sort", SORTS)
def test_every_order_is_that_of_a_plain_sort(listed, sort, descending):
    tracks = list(listed.tracks())
    assert len(tracks) == len(_NAMES) + 2
    values = {track: number if sort == "added" else plain(getattr(track, sort)) for number, track in enumerate(tracks)}
    known = sorted((track for track in tracks if values[track] is not None), key=values.get, reverse=descending)
    expected = known + [track for track in tracks if values[track] is None]
    assert listed.browse(sort=sort, descending=descending) == expected
    files = [track for track in expected if track.path.endswith("mp3")]
    assert listed.browse(".mp3", sort=sort, descending=descending, offset=1, limit=2) == files[1:3]


@pytest.mark.parametrize(("search", "count"), [("ARGER zoe", 1), ("side", 2), ("emile .mp3", 1), ("mp3 nothing", 0)])
def test_a_search_finds_what_tracks_finds(listed, search, count):
    assert set(listed.browse(search)) == set(listed.tracks(search))
    assert len(listed.browse(search)) == count


def test_the_list_follows_changes(library, tmp_path):
    catalogue = Catalogue(tmp_path)
    catalogue.add([library / "1.mp3", library / "2.mp3"], jobs=1)
    assert [track.title for track in catalogue.browse(".mp3")] == ["Ärger", "Nine"]
    catalogue.remove(library / "1.mp3")
    catalogue.add(library / "zebra.mp3", jobs=1)
    for search in (None, ".mp3"):
        assert [track.title for track in catalogue.browse(search)] == ["Nine", "zebra"]
