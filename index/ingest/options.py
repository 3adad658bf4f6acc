"""The options of one run of `index`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...engine.errors import SongkinError
from ...engine.methods import DEFAULT, get_method
from ...engine.text_files import check_encoding
from ..fields import field_name
from ..results import OnProgress
from ..storage.records import Row

#: The `encoding` that means: guess it again, although an earlier run has named one.
GUESS = "auto"


@dataclass(kw_only=True)
class IndexOptions:
    """What the user asks of a run beside the files. `Catalogue.add` describes each option.

    Raises:
        SongkinError: The method or the encoding is unknown, or the options contradict each other.
    """

    is_rescan: bool = False
    jobs: int | None = None
    exclude: Sequence[str] = ()
    prune: bool = False
    retry: bool = False
    refresh: bool = False
    prefer_tags: bool = False
    drop_fields: Sequence[str] = ()
    chapters: bool | None = None
    encoding: str | None = None
    stream: int | None = None
    method: str | None = None
    shards: int | None = None
    lyrics: bool | None = None
    lyrics_model: str | None = None
    progress: OnProgress = None

    def __post_init__(self) -> None:
        get_method(self.method or DEFAULT)
        if self.lyrics_model is not None:
            if self.lyrics is False or not self.lyrics_model:
                raise SongkinError("lyrics_model must name a model, and cannot be given when lyrics are turned off")
            self.lyrics = True
        if self.encoding != GUESS:
            self.encoding = check_encoding(self.encoding)
        self.drop_fields = list(map(field_name, self.drop_fields))

    def encoding_for(self, track: Row | None) -> str | None:
        """The code page for a `track`'s tags: this run's, or else the one that was named for it before.

        None means that it is to be guessed.
        """
        if self.encoding == GUESS:
            return None
        return self.encoding or (track.encoding if track else None)
