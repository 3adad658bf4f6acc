"""The lists that players write: M3U, PLS, plain text, XSPF, and the XML libraries of Rekordbox and iTunes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from ...engine.errors import SongkinError
from ..storage.paths import as_text
from ..storage.records import Tags
from .finder import Finder
from .textfiles import read_lines, read_list, read_text

_PLS_ENTRY = re.compile(r"file\d+\s*=\s*(.*)", re.IGNORECASE)
#: The root element of each kind of XML.
_XSPF, _REKORDBOX, _ITUNES = "playlist", "DJ_PLAYLISTS", "plist"
#: How deep a track's keys lie in an iTunes library: plist, dict, the dict of all tracks, and its own.
_ITUNES_TRACK_DEPTH = 4
_DEEPEST = 200


class Listed(NamedTuple):
    """A line of a list. A library also says what its user calls the track."""

    line: int
    location: str
    tags: Tags = Tags()


def _from_fields(line: int, fields: dict[str, str]) -> Listed:
    """Rekordbox and iTunes use the same words."""
    return Listed(
        line,
        fields["Location"],
        Tags(*(as_text(fields.get(key, "")).strip() or None for key in ("Name", "Artist", "Album"))),
    )


@dataclass
class _XmlList:
    """Gathers the tracks as the parser goes, so that a large library is never a tree in memory."""

    parser: expat.XMLParserType
    tracks: list[Listed] = field(default_factory=list)
    root: str = ""
    _open: list[str] = field(default_factory=list)
    _text: list[str] = field(default_factory=list)
    _fields: dict[str, str] = field(default_factory=dict)  #: of the track in hand
    _key: str = ""

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name.rpartition(":")[2])
        self._text.clear()
        self.root = self._open[0]
        if len(self._open) > _DEEPEST:
            raise ValueError("its elements are nested too deeply")
        if self.root == _REKORDBOX and self._open[-2:] == ["COLLECTION", "TRACK"] and attributes.get("Location"):
            self.tracks.append(_from_fields(self.parser.CurrentLineNumber, attributes))

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, _: str) -> None:
        name, text = self._open.pop(), "".join(self._text).strip()
        self._text.clear()
        depth = len(self._open)
        if self.root == _XSPF and name == "location" and self._open[-1:] == ["track"]:
            self._fields.setdefault("Location", text)  # Any more are the same track elsewhere.
        elif self.root == _ITUNES and depth == _ITUNES_TRACK_DEPTH and name == "key":
            self._key = text
        elif self.root == _ITUNES and depth == _ITUNES_TRACK_DEPTH:
            self._fields[self._key] = text
        elif name == "track" or (self.root == _ITUNES and depth == _ITUNES_TRACK_DEPTH - 1):
            if self._fields.get("Location"):  # A track in the cloud has none.
                self.tracks.append(_from_fields(self.parser.CurrentLineNumber, self._fields))
            self._fields = {}


def _refuse_entity(*_: object) -> NoReturn:
    raise ValueError("it defines entities, which are never expanded")


def _read_xml(path: Path, finder: Finder, encoding: str | None) -> list[Listed]:
    """expat itself opens nothing, so the DTD that iTunes names is not fetched."""
    parser = expat.ParserCreate()
    gathered = _XmlList(parser)
    parser.StartElementHandler, parser.EndElementHandler = gathered.start, gathered.end
    parser.CharacterDataHandler = gathered.text
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(read_text(path, finder, encoding).lstrip(), True)
    except (expat.ExpatError, ValueError) as error:
        raise SongkinError(f"{path}: cannot be read as XML ({error}); export it again from the player") from None
    if gathered.root not in (_XSPF, _REKORDBOX, _ITUNES):
        raise SongkinError(f"{path}: neither XSPF nor a library of Rekordbox or iTunes; export an M3U playlist instead")
    return gathered.tracks


def read_playlist(path: Path, finder: Finder, encoding: str | None) -> Iterator[Listed]:
    """The entries of any list but a table. Raises `SongkinError` if it cannot be read."""
    suffix = path.suffix.lower()
    if suffix in (".xml", ".xspf"):
        yield from _read_xml(path, finder, encoding)
    elif suffix == ".pls":
        entries = ((number, _PLS_ENTRY.fullmatch(line)) for number, line in read_lines(path, finder, encoding))
        yield from (Listed(number, entry[1]) for number, entry in entries if entry)
    else:
        yield from (Listed(*line) for line in read_list(path, finder, encoding))
