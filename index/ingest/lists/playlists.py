"""The lists that players write: M3U, PLS, plain text, XSPF, and the XML libraries of Rekordbox and iTunes.

ElementTree parses the XML. It opens nothing, so iTunes's DTD is not fetched, and entities are refused. It is fed a
line at a time, so that each track has a line number, and a track's elements are dropped once read.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urljoin
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from ....engine.errors import SongkinError
from ....engine.text_files import read_text
from ...storage.records import Tags, as_fields
from .text import LARGEST_LIST_MIB, Finder, read_lines, read_list

_PLS_ENTRY = re.compile(r"file\d+\s*=\s*(.*)", re.IGNORECASE)
#: The root element of XSPF, of Rekordbox and of iTunes.
_ROOTS = ("playlist", "DJ_PLAYLISTS", "plist")
_XML_BASE = "{http://www.w3.org/XML/1998/namespace}base"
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


def _elements(xml: str, uri: str) -> Iterator[tuple[int, Element, str]]:
    """Each element once it is whole, with its last line and the ``xml:base`` in force there, if any.

    `uri` is that of the document. Raises `ParseError` and `ValueError`.
    """
    if "<!ENTITY" in xml:
        raise ValueError("it defines entities, which are never expanded")
    parser: Any = XMLPullParser(("start", "end"))
    bases = [""]  # One for each open element.
    for number, line in enumerate(re.split("(?<=\n)", _hide_references(xml)), 1):
        parser.feed(line)
        for event, element in parser.read_events():
            if event == "end":
                yield number, element, bases.pop()
            elif len(bases) > _MOST_NESTED_ELEMENTS:
                raise ValueError("its elements are nested too deeply")
            elif base := element.get(_XML_BASE):
                bases.append(_resolve_uri(bases[-1] or uri, base))
            else:
                bases.append(bases[-1])
    parser.close()


def _listed(line: int, fields: dict[str, str]) -> Listed:
    """A track from its `fields`, which Rekordbox and iTunes name alike."""
    keys = ("Location", "Name", "Artist", "Album", "Composer", "Year")
    location, *names, composer, year = (_resolve_references(fields.get(key, "")).strip() for key in keys)
    others = as_fields({"composer": composer, "year": year.lstrip("0")})  # Rekordbox gives 0 for no year.
    return Listed(line, location, Tags.of((name or None for name in names), others))


def _read_xml(path: Path, encoding: str | None) -> list[Listed]:
    """The tracks of an XSPF, Rekordbox or iTunes file."""
    xml = read_text(path, encoding, LARGEST_LIST_MIB, nulls=True).strip()
    tracks = []
    try:
        for line, element, base in _elements(xml, path.absolute().as_uri()):
            name = element.tag.rpartition("}")[2]
            if name == "location" and base and element.text:
                element.text = _resolve_uri(base, element.text)
            if name == "track":  # XSPF. A track's further locations are the same track elsewhere.
                fields = {"Location": element.findtext("{*}location", "")}
            elif name == "TRACK":  # Rekordbox.
                fields = element.attrib
            elif name == "dict":  # iTunes, in which keys and values take turns.
                texts = [child.text or "" for child in element]
                fields = dict(zip(texts[::2], texts[1::2], strict=False))
            else:
                continue
            if fields.get("Location"):  # A track in the cloud has none.
                tracks.append(_listed(line, fields))
            element.clear()
    except (ParseError, ValueError, OverflowError) as error:
        raise SongkinError(f"{path}: cannot be read as XML ({error}); export it again from the player") from None
    if name not in _ROOTS:  # The last element to end is the root.
        raise SongkinError(f"{path}: neither XSPF nor a library of Rekordbox or iTunes; export an M3U playlist instead")
    return tracks


def read_playlist(path: Path, finder: Finder, encoding: str | None) -> list[Listed]:
    """The entries of any list but a table. Raises `SongkinError` if it cannot be read."""
    suffix = path.suffix.lower()
    if suffix in (".xml", ".xspf"):
        return _read_xml(path, encoding)
    if suffix == ".pls":
        lines = read_lines(path, finder, encoding)
        return [Listed(number, entry[1]) for number, line in lines if (entry := _PLS_ENTRY.fullmatch(line))]
    return [Listed(*line) for line in read_list(path, finder, encoding)]
