"""`--prune` tells a deleted file from an unplugged drive, whatever the drives' device numbers are."""

import os
import shutil

import duckdb
import pytest

from songkin.index import Catalogue

pytestmark = pytest.mark.usefixtures("no_workers")


class Ports:
    """Folders that pass for mount points. All drives have the same device number, as after replugging they may."""

    def __init__(self, home):
        self.media, self.shelf = home / "media", home / "shelf"
        self.media.mkdir()

    def plug(self, drive, port):
        shutil.rmtree(self.media / port, ignore_errors=True)
        (self.shelf / drive).rename(self.media / port)

    def unplug(self, drive, port):
        (self.media / port).rename(self.shelf / drive)
        (self.media / port).mkdir()


@pytest.fixture
def ports(music, tmp_path, monkeypatch):
    ports, ismount = Ports(tmp_path), os.path.ismount
    for drive, folder in (("red", "originals"), ("blue", "covers")):
        (ports.shelf / drive / folder).mkdir(parents=True)
        for file in sorted((music / folder).iterdir())[:2]:
            shutil.copy(file, ports.shelf / drive / folder)
    monkeypatch.setattr(os.path, "ismount", lambda path: os.path.dirname(path) == str(ports.media) or ismount(path))
    return ports


@pytest.mark.parametrize("second_port", ["usb0", "usb1"])
def test_an_unplugged_drive_is_kept_when_another_takes_its_place(ports, tmp_path, second_port):
    catalogue = Catalogue(tmp_path / "catalogue")
    ports.plug("red", "usb0")
    catalogue.add(ports.media, jobs=1)
    ports.unplug("red", "usb0")
    ports.plug("blue", second_port)
    report = catalogue.add(ports.media, jobs=1, prune=True)
    assert (report.added, report.pruned, "mount the drive" in report.failed[0].reason) == (2, 0, True)

    ports.unplug("blue", second_port)
    ports.plug("red", "usb0")
    (ports.media / "usb0" / "originals" / "song1.mp3").unlink()
    assert catalogue.add(ports.media, prune=True).pruned == 1
    assert sorted(track.title for track in catalogue.tracks()) == ["Song 0", "song0", "song1"]


def test_a_drive_that_comes_back_with_another_device_number_is_pruned(ports, tmp_path, monkeypatch):
    catalogue, stat = Catalogue(tmp_path / "catalogue"), os.stat
    ports.plug("red", "usb0")
    catalogue.add(ports.media, jobs=1)

    class Renumbered:
        def __init__(self, path, **options):
            self.real = stat(path, **options)
            self.st_dev = self.real.st_dev + str(path).startswith(str(ports.media))

        def __getattr__(self, name):
            return getattr(self.real, name)

    monkeypatch.setattr(os, "stat", Renumbered)
    (ports.media / "usb0" / "originals" / "song0.m4a").unlink()
    report = catalogue.add(ports.media, prune=True)
    assert (report.pruned, report.failed) == (1, ())


def test_files_from_before_drives_were_recorded_are_missing_only_beside_survivors(ports, tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    ports.plug("red", "usb0")
    ports.plug("blue", "usb1")
    catalogue.add(ports.media, jobs=1)
    with duckdb.connect(catalogue.folder / "catalogue.duckdb") as connection:
        connection.execute("UPDATE files SET mount = NULL, drive = NULL")
    ports.unplug("blue", "usb1")
    (ports.media / "usb0" / "originals" / "song0.m4a").unlink()
    report = catalogue.add(ports.media)
    assert (report.missing, report.offline) == (1, 2)
