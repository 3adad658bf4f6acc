"""Tags that are not UTF-8, which each version of PyAV hands over in its own way."""

import pytest
from helpers import song, write

from songkin.engine import extract
from songkin.index import Catalogue


def with_title(path, title):
    """A file whose title tag holds exactly these bytes."""
    placeholder = b"@" * len(title)
    write(path, song(0), tags={"title": placeholder.decode()})
    path.write_bytes(path.read_bytes().replace(placeholder, title, 1))
    return path


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
@pytest.mark.parametrize(
    ("stored", "title"),
    [
        ("Caf\u00e9 \u97f3\u697d".encode(), "Caf\u00e9 \u97f3\u697d"),
        (b"Le Caf\xe9", "Le Caf\u00e9"),
        (b"Bj\xf6rk\x92s", "Bj\u00f6rk\u2019s"),
        ("\u97f3\u697d\u5bb6".encode()[:-1], "\u97f3\u697d"),
        (b"Odd \x81 byte", "Odd \ufffd byte"),
    ],
)
def test_any_bytes_become_text(tmp_path, suffix, stored, title):
    assert extract(with_title(tmp_path / f"a{suffix}", stored), rhythm=False).title == title


def test_a_latin_1_tag_is_indexed(tmp_path):
    catalogue = Catalogue(tmp_path / "catalogue")
    catalogue.add(with_title(tmp_path / "a.wav", b"Le Caf\xe9"), jobs=1)
    assert [track.title for track in catalogue.tracks()] == ["Le Caf\u00e9"]
