"""A track is known by its audio, and what the user says of it outlives whatever happens to the file."""

import os
import shutil

import pytest
from helpers import retag, song, write

from songkin.engine.synth import RATE
from songkin.index import Catalogue

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """Where `library` puts its files, and a copy of its first state."""
    home = tmp_path_factory.mktemp("labelled")
    for number in range(3):
        write(home / "now" / "music" / f"0{number + 1}.mp3", song(number), tags={"title": f"Tag {number}"})
    (home / "now" / "ours.csv").write_text("path,id,title\nmusic/01.mp3,A,First\nmusic/02.mp3,B,Second\n")
    Catalogue(home / "now" / "catalogue").add([home / "now" / "music", home / "now" / "ours.csv"], jobs=1)
    return home / "now", shutil.copytree(home / "now", home / "first")


@pytest.fixture(params=[1, 3], ids=["whole", "sharded"])
def library(labelled, request):
    """Three files of equal size. The first two have an id and a title of the user's."""
    now, first = labelled
    shutil.rmtree(now)
    shutil.copytree(first, now)
    catalogue = Catalogue(now / "catalogue")
    if request.param > 1:
        catalogue = catalogue.split(now / "sharded", request.param)
    yield now / "music", catalogue
    assert catalogue.check() == []


def names(catalogue):
    return {os.path.basename(track.path): track.title for track in catalogue.tracks()}


def place(catalogue, id):
    return os.path.basename(catalogue.track(id).path)


def test_renumbered_files_take_their_ids_along(library):
    music, catalogue = library
    for old, new in ("34", "23", "12"):
        (music / f"0{old}.mp3").rename(music / f"0{new}.mp3")
    report = catalogue.add(music)
    assert (report.moved, report.added, report.warnings) == (3, 0, ())
    assert names(catalogue) == {"02.mp3": "First", "03.mp3": "Second", "04.mp3": "Tag 2"}
    assert (place(catalogue, "A"), place(catalogue, "B")) == ("02.mp3", "03.mp3")


def test_two_files_of_one_size_and_time_may_swap_names(library):
    music, catalogue = library
    for file in music.iterdir():
        os.utime(file, (1, 1))
    catalogue.add(music)
    for old, new in (("01", "spare"), ("02", "01"), ("spare", "02")):
        (music / f"{old}.mp3").rename(music / f"{new}.mp3")
    assert catalogue.add(music).moved == 2
    assert (place(catalogue, "A"), place(catalogue, "B")) == ("02.mp3", "01.mp3")


def test_a_tagger_may_retag_and_renumber_in_one_step(library):
    music, catalogue = library
    third = next(catalogue.tracks("03.mp3")).id
    for old, new in ("34", "23", "12"):
        retag(music / f"0{old}.mp3", title="From the tagger", album="An Album").rename(music / f"0{new}.mp3")
    report = catalogue.add(music, jobs=1, prune=True)
    assert (report.moved, report.added, report.pruned) == (3, 0, 0)
    assert names(catalogue) == {"02.mp3": "First", "03.mp3": "Second", "04.mp3": "From the tagger"}
    assert [place(catalogue, id) for id in ("A", "B", third)] == ["02.mp3", "03.mp3", "04.mp3"]
    assert catalogue.track("A").album == "An Album"


def test_a_retag_keeps_the_users_title_until_tags_are_preferred(library, cli):
    music, catalogue = library
    retag(music / "01.mp3", title="Retagged")
    catalogue.add(music, jobs=1)
    assert catalogue.track("A").title == "First"
    assert cli("index", music / "01.mp3", "--prefer-tags", "--catalogue", catalogue.folder).status == 0
    assert (catalogue.track("A").title, catalogue.track("B").title) == ("Retagged", "Second")


def test_an_edit_keeps_the_id_but_another_song_does_not_get_it(library):
    music, catalogue = library
    write(music / "01.mp3", song(0)[3 * RATE :])
    write(music / "02.mp3", song(9))
    report = catalogue.add(music, jobs=1)
    assert (place(catalogue, "A"), round(catalogue.track("A").duration)) == ("01.mp3", 27)
    assert (names(catalogue)["02.mp3"], catalogue.track("B").title) == ("02", "Second")
    assert ["another song has replaced the track B" in warning.reason for warning in report.warnings] == [True]

    write(music / "found again.mp3", song(1))
    catalogue.add(music, jobs=1)
    assert place(catalogue, "B") == "found again.mp3"


def test_a_stale_table_does_not_pass_ids_to_other_songs(library):
    music, catalogue = library
    for old, new in ("34", "23", "12"):
        (music / f"0{old}.mp3").rename(music / f"0{new}.mp3")
    report = catalogue.add([music, music.parent / "ours.csv"])
    assert [problem.reason.split()[0] for problem in report.failed] == ["no"]
    shutil.copy(music.parent / "ours.csv", music.parent / "another.csv")
    report = catalogue.add(music.parent / "another.csv")
    assert sorted(problem.reason.split()[0] for problem in report.failed) == ["its", "no"]
    assert names(catalogue) == {"02.mp3": "First", "03.mp3": "Second", "04.mp3": "Tag 2"}


def test_a_copy_is_a_new_track_even_where_the_original_first_was(library):
    music, catalogue = library
    third = next(catalogue.tracks("03.mp3")).id
    (music / "03.mp3").rename(music / "moved.mp3")
    catalogue.add(music)
    shutil.copy(music / "moved.mp3", music / "03.mp3")
    shutil.copy(music / "01.mp3", music / "00.mp3")
    assert catalogue.add(music, jobs=1).added == 2
    assert (place(catalogue, third), place(catalogue, "A")) == ("moved.mp3", "01.mp3")
    assert len({track.id for track in catalogue.tracks()}) == 5


@pytest.mark.parametrize(
    ("shards", "retagged", "verb"), [(1, False, "prune"), (3, True, "prune"), (2, False, "remove")]
)
def test_ids_and_titles_pass_to_the_copy_that_survives(music, tmp_path, shards, retagged, verb):
    old, new = tmp_path / "music" / "old", tmp_path / "music" / "new"
    shutil.copytree(music / "covers", old)
    (tmp_path / "mine.csv").write_text(
        "path,id,title\n" + "".join(f"{old}/song{n}.mp3,my-{n},T{n}\n" for n in range(4))
    )
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(tmp_path / "mine.csv", shards=shards, jobs=1)
    shutil.copytree(old, new)
    shutil.copy(old / "song1.mp3", new / "zzz.mp3")
    for file in new.iterdir() if retagged else ():
        retag(file, artist="Retagged")
    (tmp_path / "new.csv").write_text(f"path,id\n{new}/song3.mp3,other\n")
    catalogue.add([new, tmp_path / "new.csv"], jobs=1)
    shutil.rmtree(old)
    catalogue.add(tmp_path / "music", prune=True, jobs=1) if verb == "prune" else catalogue.remove(old)

    found = {track.path: (track.id, track.title) for track in catalogue.tracks()}
    assert found.pop(str(new / "zzz.mp3"))[1] == "zzz"
    assert found == {str(new / f"song{n}.mp3"): (f"my-{n}" if n < 3 else "other", f"T{n}") for n in range(4)}
    assert catalogue.check() == []
