"""The lists that players write: M3U, PLS, plain text, XSPF, and the XML libraries of Rekordbox and iTunes."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn
from urllib.parse import urljoin
from xml.parsers import expat

from ....engine.errors import SongkinError
from ....engine.text_files import read_text
from ...storage.paths import as_text
from ...storage.records import Tags, as_fields
from .text import Finder, read_lines, read_list

_PLS_ENTRY = re.compile(r"file\d+\s*=\s*(.*)", re.IGNORECASE)
#: The root element of each kind of XML.
_XSPF, _REKORDBOX, _ITUNES = "playlist", "DJ_PLAYLISTS", "plist"
#: How deep a track's keys lie in an iTunes library: plist, dict, the dict of all tracks, and its own.
_ITUNES_TRACK_DEPTH = 4
_DEEPEST = 200
#: XML forbids these characters, raw or as references, but players copy them from tags all the same. Each passes the
#: parser as its number between two noncharacters, which Unicode keeps for such uses.
_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STAND_IN = re.compile("\ufdd0([0-9]{1,5})\ufdd1")
#: A character reference, in hexadecimal or decimal; or a CDATA section, in which there are none.
_REFERENCE = re.compile(r"&#(?:x0*([0-9a-fA-F]{1,4})|0*([0-9]{1,5}));|<!\[CDATA\[.*?(?:\]\]>|\Z)", re.DOTALL)
_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")
_DRIVE = re.compile(r"[a-zA-Z]:[/\\]")


class Listed(NamedTuple):
    """A line of a list. A library also says what its user calls the track."""

    line: int
    location: str
    tags: Tags = Tags()


def _with_stand_ins(xml: str) -> str:
    """`xml` with a stand-in for each character that the parser would refuse."""

    def character_if_forbidden(found: re.Match[str]) -> str:
        if not found.lastindex:
            return found[0]
        char = chr(int(found[1], 16) if found[1] else int(found[2]))
        return char if _FORBIDDEN.match(char) else found[0]

    xml = _REFERENCE.sub(character_if_forbidden, xml[: xml.rfind(">") + 1] or xml)
    return _FORBIDDEN.sub(lambda found: f"\ufdd0{ord(found[0])}\ufdd1", xml)


def _without_stand_ins(text: str) -> str:
    """`text` with its own characters again, but for nulls. Some programs write an emoji as two references."""
    text = _STAND_IN.sub(lambda found: chr(int(found[1])), text).replace("\0", "")
    return _SURROGATE_PAIR.sub(lambda pair: pair[0].encode("utf-16", "surrogatepass").decode("utf-16"), text)


def _from_fields(line: int, fields: dict[str, str]) -> Listed:
    """A track of a Rekordbox or an iTunes library, from its `fields`, which both name alike."""
    location, *names = (_without_stand_ins(fields.get(key, "")) for key in ("Location", "Name", "Artist", "Album"))
    others = {key.lower(): _without_stand_ins(fields.get(key, "")).strip() for key in ("Composer", "Year")}
    others["year"] = others["year"].lstrip("0")  # Rekordbox gives 0 for none.
    return Listed(line, location, Tags.of((as_text(name).strip() or None for name in names), as_fields(others)))


def _resolved(base: str, reference: str) -> str:
    """The URI that a `reference` means where `base` is in force, by RFC 3986. A Windows path counts as absolute."""
    reference = reference.strip().replace("\\", "/")
    return urljoin(base, f"file:///{reference}" if _DRIVE.match(reference) else reference)


@dataclass
class _XmlList:
    """Gathers the tracks as the parser goes, so that a large library is never a tree in memory."""

    parser: expat.XMLParserType
    uri: str  #: of the list itself
    tracks: list[Listed] = field(default_factory=list)
    root: str = ""
    _open: list[str] = field(default_factory=list)
    _bases: list[str] = field(default_factory=list)  #: the xml:base in force in each open element, if any
    _text: list[str] = field(default_factory=list)
    _fields: dict[str, str] = field(default_factory=dict)  #: of the track in hand
    _key: str = ""

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name.rpartition(":")[2])
        self._text.clear()
        self.root = self._open[0]
        base = self._bases[-1] if self._bases else ""
        self._bases.append(_resolved(base or self.uri, attributes["xml:base"]) if "xml:base" in attributes else base)
        if len(self._open) > _DEEPEST:
            raise ValueError("its elements are nested too deeply")
        if self.root == _REKORDBOX and self._open[-2:] == ["COLLECTION", "TRACK"] and attributes.get("Location"):
            self.tracks.append(_from_fields(self.parser.CurrentLineNumber, attributes))

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, _: str) -> None:
        name, base, text = self._open.pop(), self._bases.pop(), "".join(self._text).strip()
        self._text.clear()
        depth = len(self._open)
        if self.root == _XSPF and name == "location" and self._open[-1:] == ["track"]:
            location = _resolved(base, text) if base and text else text
            self._fields.setdefault("Location", location)  # Any more are the same track elsewhere.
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
    """The tracks of an XSPF, Rekordbox or iTunes file. expat opens nothing, so iTunes's DTD is not fetched."""
    parser = expat.ParserCreate()
    gathered = _XmlList(parser, Path(os.path.abspath(path)).as_uri())
    parser.StartElementHandler, parser.EndElementHandler = gathered.start, gathered.end
    parser.CharacterDataHandler = gathered.text
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(_with_stand_ins(read_text(path, finder, encoding, nulls=True).lstrip()), True)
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
