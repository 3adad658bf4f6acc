"""The lists that players write: M3U, PLS, plain text, XSPF, and the XML libraries of Rekordbox and iTunes.

XML goes through expat, which opens nothing, so iTunes's DTD is not fetched. Entities are refused. plistlib and
ElementTree are not used, because they give no line numbers, and hold the whole of a large library in memory.
"""

import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urljoin
from xml.parsers import expat

from ....engine.errors import SongkinError
from ....engine.text_files import read_text
from ...storage.records import Tags, as_fields
from .text import LARGEST_LIST_MIB, Finder, read_lines, read_list

_PLS_ENTRY = re.compile(r"file\d+\s*=\s*(.*)", re.IGNORECASE)
#: The root element of each kind of XML.
_XSPF = "playlist"
_REKORDBOX = "DJ_PLAYLISTS"
_ITUNES = "plist"
#: How deep a track's keys lie in an iTunes library: plist, dict, the dict of all tracks, and its own.
_ITUNES_TRACK_DEPTH = 4
_MOST_NESTED_ELEMENTS = 200
#: XML forbids these characters, raw or as references, but players copy them from tags all the same.
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
#: So each, and every character reference, passes the parser as its number after a noncharacter that stands for ``&#``.
_HIDDEN_REFERENCE = re.compile("\ufdd0(?:x([0-9a-fA-F]+)|([0-9]+));")
_DRIVE = re.compile(r"[a-zA-Z]:[/\\]")


class Listed(NamedTuple):
    """A line of a list. A library also says what its user calls the track."""

    line: int
    location: str
    tags: Tags = Tags()


def _hide_references(xml: str) -> str:
    """`xml` with a `_HIDDEN_REFERENCE` for each character that the parser might refuse."""
    return _FORBIDDEN.sub(lambda found: f"&#{ord(found[0])};", xml).replace("&#", "\ufdd0")


def _resolve_references(text: str) -> str:
    """`text` with its own characters again, but for nulls."""
    text = _HIDDEN_REFERENCE.sub(lambda found: chr(int(found[1], 16) if found[1] else int(found[2])), text)
    # Some programs write an emoji as two references, one for each half of its surrogate pair.
    return text.replace("\0", "").encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _resolve_uri(base: str, reference: str) -> str:
    """The URI that a `reference` means where `base` is in force, by RFC 3986. A Windows path counts as absolute."""
    reference = reference.strip().replace("\\", "/")
    return urljoin(base, f"file:///{reference}" if _DRIVE.match(reference) else reference)


class _XmlList:
    """Gathers the `tracks` of the XML file at `path` as its `parser` goes. `root` is the outermost element."""

    def __init__(self, path: Path) -> None:
        self.tracks: list[Listed] = []
        self.root = ""
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self._uri = path.absolute().as_uri()
        self._open: list[tuple[str, str]] = []  # Each open element's name, and the xml:base in force there, if any.
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._fields: dict[str, str] = {}  # Those of the track in hand.
        self._key = ""  # The last one of an iTunes track.

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        self.root = self.root or name
        parent, base = self._open[-1] if self._open else ("", "")
        if "xml:base" in attributes:
            base = _resolve_uri(base or self._uri, attributes["xml:base"])
        self._open.append((name, base))
        self._text.clear()
        if len(self._open) > _MOST_NESTED_ELEMENTS:
            raise ValueError("its elements are nested too deeply")
        if (self.root, parent, name) == (_REKORDBOX, "COLLECTION", "TRACK"):
            self._add_track(attributes)
        elif name == "track":
            self._fields = {}

    def _end(self, _: str) -> None:
        name, base = self._open.pop()
        text = "".join(self._text).strip()
        itunes_depth = len(self._open) if self.root == _ITUNES else 0
        if self.root == _XSPF and name == "location":  # A track's further locations are the same track elsewhere.
            self._fields.setdefault("Location", _resolve_uri(base, text) if base and text else text)
        elif itunes_depth == _ITUNES_TRACK_DEPTH and name == "key":
            self._key = text
        elif itunes_depth == _ITUNES_TRACK_DEPTH:
            self._fields[self._key] = text
        elif itunes_depth == _ITUNES_TRACK_DEPTH - 1 or name == "track":
            self._add_track(self._fields)
            self._fields = {}

    def _add_track(self, fields: dict[str, str]) -> None:
        """Add a track from its `fields`, which Rekordbox and iTunes name alike."""
        keys = ("Location", "Name", "Artist", "Album", "Composer", "Year")
        location, *names, composer, year = (_resolve_references(fields.get(key, "")).strip() for key in keys)
        if location:  # A track in the cloud has none.
            others = as_fields({"composer": composer, "year": year.lstrip("0")})  # Rekordbox gives 0 for no year.
            tags = Tags.of((name or None for name in names), others)
            self.tracks.append(Listed(self.parser.CurrentLineNumber, location, tags))


def _read_xml(path: Path, encoding: str | None) -> list[Listed]:
    """The tracks of an XSPF, Rekordbox or iTunes file."""
    xml = read_text(path, encoding, LARGEST_LIST_MIB, nulls=True).strip()
    found = _XmlList(path)
    try:
        if "<!ENTITY" in xml:
            raise ValueError("it defines entities, which are never expanded")
        found.parser.Parse(_hide_references(xml), True)
    except (expat.ExpatError, ValueError, OverflowError) as error:
        raise SongkinError(f"{path}: cannot be read as XML ({error}); export it again from the player") from None
    if found.root not in (_XSPF, _REKORDBOX, _ITUNES):
        raise SongkinError(f"{path}: neither XSPF nor a library of Rekordbox or iTunes; export an M3U playlist instead")
    return found.tracks


def read_playlist(path: Path, finder: Finder, encoding: str | None) -> list[Listed]:
    """The entries of any list but a table. Raises `SongkinError` if it cannot be read."""
    suffix = path.suffix.lower()
    if suffix in (".xml", ".xspf"):
        return _read_xml(path, encoding)
    if suffix == ".pls":
        lines = read_lines(path, finder, encoding)
        return [Listed(number, entry[1]) for number, line in lines if (entry := _PLS_ENTRY.fullmatch(line))]
    return [Listed(*line) for line in read_list(path, finder, encoding)]
