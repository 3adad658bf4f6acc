"""`index` with no argument."""

import shutil
from pathlib import Path

import pytest

from songkin.index import Catalogue, IndexReport, SongkinError

pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture
def place(music, tmp_path, monkeypatch):
    """It puts a copy of one of the covers at a path."""
    monkeypatch.chdir(tmp_path)

    def copy(number, path):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(music / "covers" / f"song{number}.mp3", tmp_path / path)

    return copy


def titles(catalogue=None):
    return sorted(track.title for track in (catalogue or Catalogue()).tracks())


def test_it_goes_over_folders_and_lists_with_their_options(place, cli, tmp_path, monkeypatch):
    assert cli("index").status == 2
    for number, path in enumerate(("a/one.mp3", "a/live.mp3", "b/listed.mp3", "c/alone.mp3")):
        place(number, path)
    (tmp_path / "mine.csv").write_text("path,ISRC\nb/listed.mp3,1\n")
    assert cli("index", "a", "--exclude", "*live*").status == cli("index", "mine.csv", "c/alone.mp3").status == 0
    assert Catalogue().stats().sources == (str(tmp_path / "a"), str(tmp_path / "mine.csv"))

    for path in ("a/two.mp3", "a/more live.mp3", "b/unlisted.mp3", "b/live, listed.mp3", "c/beside.mp3"):
        place(0, path)
    (tmp_path / "mine.csv").write_text('path,ISRC\nb/listed.mp3,2\n"b/live, listed.mp3",3\n')
    monkeypatch.chdir(tmp_path / "c")
    assert cli("index").out == "Tracks:  2 added, 2 unchanged\n"
    assert titles() == ["alone", "listed", "live, listed", "one", "two"]
    assert [track.fields for track in Catalogue().tracks("listed")] == [{"isrc": "2"}, {"isrc": "3"}]
    assert cli("index", "--exclude", "x").status == 2
    assert Catalogue().split(tmp_path / "split", 2).rescan().unchanged == 4


def test_a_file_that_moves_to_a_later_source_is_not_pruned(place, tmp_path):
    for number, path in enumerate(("a/stays.mp3", "a/moves.mp3", "a/goes.mp3", "b/other.mp3")):
        place(number, path)
    catalogue = Catalogue()
    catalogue.add("a", prune=True)
    catalogue.add("b", exclude=["x"])
    (moving,) = catalogue.tracks("moves.mp3")
    shutil.move("a/moves.mp3", "b")
    (tmp_path / "a" / "goes.mp3").unlink()
    (tmp_path / "b" / "other.mp3").unlink()
    report = catalogue.rescan()
    assert (report.added, report.moved, report.pruned, catalogue.track(moving.id).title) == (0, 1, 1, "moves")
    assert (catalogue.rescan(prune=True).pruned, titles()) == (1, ["moves", "stays"])


def test_sources_that_have_gone_or_broken(place, tmp_path):
    for number, path in enumerate(("a/inner/one.mp3", "a/two.mp3", "drive/three.mp3")):
        place(number, path)
    for name in ("gone.csv", "broken.csv"):
        (tmp_path / name).write_text("path\na/two.mp3\n")
    catalogue = Catalogue()
    catalogue.add(["gone.csv", "broken.csv", "a/inner", "a", "drive"])
    shutil.rmtree("drive")
    shutil.move("a/inner", "a/renamed")
    (tmp_path / "gone.csv").unlink()
    (tmp_path / "broken.csv").write_text("colour\nred\n")

    report = catalogue.rescan(prune=True)
    assert (report.moved, titles()) == (1, ["one", "three", "two"])
    assert [one.path for one in (*report.failed, *report.warnings)] == [
        str(tmp_path / name) for name in ("broken.csv", "gone.csv", "drive")
    ]
    assert [track.title for track in catalogue.remove(["gone.csv", "broken.csv", "drive"])] == ["three"]
    assert (catalogue.stats().sources, catalogue.rescan().failed) == ((str(tmp_path / "a"),), ())
    catalogue.remove("a")
    with pytest.raises(SongkinError, match="knows of no folder"):
        catalogue.rescan()


def test_a_list_may_outlive_its_files(place, cli, tmp_path):
    names = ("a/stays.mp3", "a/moves.mp3", "a/goes.mp3")
    for number, path in enumerate(names):
        place(number, path)
    (tmp_path / "mine.csv").write_text("path,ISRC\n" + "".join(f"./{path},{path}\n" for path in names))
    catalogue = Catalogue()
    catalogue.add(["mine.csv", "a"])
    shutil.move("a/moves.mp3", "a/moved.mp3")
    (tmp_path / "a" / "goes.mp3").unlink()

    def stems(problems):
        return [Path(problem.path).stem for problem in problems]

    report = catalogue.rescan()
    assert (report.failed, report.missing, stems(report.warnings)) == ((), 1, ["moves"])
    report = catalogue.rescan(prune=True)
    assert (stems(report.failed), stems(report.warnings)) == ([], ["moves", "goes"])
    assert next(catalogue.tracks("moved")).fields == {"isrc": "a/moves.mp3"}
    assert stems(catalogue.add("mine.csv").failed) == ["moves", "goes"]
    assert "mine.csv: it is forgotten" in cli("remove", "mine.csv").err
    assert catalogue.rescan() == IndexReport(unchanged=2)
