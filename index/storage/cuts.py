"""How one file is cut into songs: by a cue sheet, or by its chapters. This module needs neither DuckDB nor numba."""

import json
from typing import NamedTuple

SHEET, CHAPTERS = "sheet", "chapters"


class Cut(NamedTuple):
    """A song. It lasts until the next one starts."""

    number: int
    start: float  #: seconds
    title: str | None = None
    artist: str | None = None


class Contents(NamedTuple):
    """The songs of one file."""

    kind: str  #: `SHEET` or `CHAPTERS`
    cuts: tuple[Cut, ...]  #: two or more, in order of time
    album: str | None = None

    def to_json(self) -> str:
        """As it is stored."""
        return json.dumps(self)

    @classmethod
    def from_json(cls, text: str) -> "Contents":
        """The inverse of `to_json`."""
        kind, cuts, album = json.loads(text)
        return cls(kind, tuple(Cut(*cut) for cut in cuts), album)
